//! What is known of the rows that a query gives.

use super::case::{
    Case, MAX_CASES, Outcomes, Term, Value, always, by, fewest, just, opaque, product, tidy, ways,
};
use super::context::{Env, Eval};
use super::value::{FALSE, TRUE};
use crate::audit::syntax::{Expr, Name, Output, Query, Select, Source};

/// The rows that a query may give: the values of its columns, and a way to them.
type Results = Vec<(Vec<Value>, Case)>;

impl<'a> Eval<'_, 'a> {
    pub(super) fn scalar(&mut self, query: &Query, env: &Env<'a>) -> Outcomes {
        if let Some(value) = query.lone_value().filter(|v| !self.aggregates(v)) {
            return self.value(value, env);
        }
        let first = |(values, case): (Vec<Value>, Case)| match &values[..] {
            [value] => (value.clone(), case),
            _ => (Value::Unknown, case),
        };
        let found = self.results(query, env).into_iter().map(first);
        tidy(found.chain(just(Value::Null)).collect())
    }

    /// `left IN (query)`.
    pub(super) fn within(&mut self, left: &[Expr], query: &Query, env: &Env<'a>) -> Outcomes {
        let left: Vec<_> = left.iter().map(|one| self.value(one, env)).collect();
        let mut matches = Vec::new();
        for (values, case) in self.results(query, env) {
            let mut cases = vec![case];
            for (left, right) in left.iter().zip(values) {
                cases = product(&cases, &ways(&self.equal(left, &just(right)), &TRUE));
            }
            matches.extend(cases);
        }
        let misses = just(FALSE).into_iter().chain(just(Value::Null));
        by(&TRUE, fewest(matches)).chain(misses).collect()
    }

    /// A row whose columns are not known has no values.
    pub(super) fn results(&mut self, query: &Query, env: &Env<'a>) -> Results {
        let each = |eval: &mut Self| {
            let branches = query.branches.iter();
            branches
                .flat_map(|s| eval.project(s, env))
                .collect::<Results>()
        };
        match self.step(each) {
            Some(rows) if rows.len() > MAX_CASES => {
                vec![(Vec::new(), Case::common(rows.iter().map(|(_, case)| case)))]
            }
            Some(rows) => rows,
            None => vec![(Vec::new(), opaque("a query that is too large").remove(0).1)],
        }
    }

    fn project(&mut self, select: &Select, env: &Env<'a>) -> Results {
        let mut selection = self.select(select, env);
        if select.invents_rows {
            return vec![(Vec::new(), Case::default())];
        }

        if self.gives_row_of_none(select) {
            selection.cases = always();
        }
        let mut rows: Results = selection.cases.into_iter().map(|c| (vec![], c)).collect();
        for (_, outcomes) in self.outputs(select, &selection.env).unwrap_or_default() {
            // A column that nothing uses is not worked out, so its error may not happen.
            let crowded = rows.len() * outcomes.len() > MAX_CASES;
            let outcomes = if crowded {
                just(Value::Unknown)
            } else {
                outcomes
            };
            let extend = |(values, before): &(Vec<Value>, Case)| -> Results {
                let each = outcomes.iter().filter_map(|(value, case)| {
                    let case = if *value == Value::Raise {
                        before.clone()
                    } else {
                        before.and(case)?
                    };
                    Some(([values, std::slice::from_ref(value)].concat(), case))
                });
                each.collect()
            };
            rows = rows.iter().flat_map(extend).collect();
        }
        rows
    }

    /// Each column's name and values, unless a `*` stands for columns that are not known.
    pub(super) fn outputs(
        &mut self,
        select: &Select,
        env: &Env<'a>,
    ) -> Option<Vec<(Name, Outcomes)>> {
        let mut all = Vec::new();
        for output in &select.outputs {
            match output {
                Output::Value(name, value) => all.push((name.clone(), self.value(value, env))),
                // Such a join lists the columns in `USING` once, and first.
                Output::All(None)
                    if matches!(&select.from[..], [.., Source::Join(_)] | [_, _, ..]) =>
                {
                    return None;
                }
                Output::All(alias) => {
                    let sources = env.levels.last()?.iter().chain(&env.records);
                    let mut named =
                        sources.filter(|(own, _)| alias.as_ref().is_none_or(|a| a == own));
                    let row = named.next()?.1;
                    let value = |name: &Name| just(Value::Term(Term::Column(row, name.clone())));
                    all.extend(
                        self.columns(row)?
                            .iter()
                            .map(|name| (name.clone(), value(name))),
                    );
                }
            }
        }
        Some(all)
    }

    /// Without `GROUP BY`, an aggregate gives a row even of none.
    pub(super) fn gives_row_of_none(&self, select: &Select) -> bool {
        select.invents_rows || (!select.grouped && select.results().any(|x| self.aggregates(x)))
    }

    /// Whether `expr` may hold an aggregate of the query that it is in.
    fn aggregates(&self, expr: &Expr) -> bool {
        expr.any(&|part| match part {
            Expr::Call(name, _) => name.last().is_some_and(|name| {
                name.ends_with("agg") || self.db.snapshot.traits.aggregates.contains(&**name)
            }),
            // One in a subquery with no `FROM` of its own belongs to the outer query.
            _ => (part
                .subquery()
                .into_iter()
                .flat_map(|query| &query.branches))
            .any(|inner| inner.from.is_empty() && inner.results().any(|x| self.aggregates(x))),
        })
    }
}
