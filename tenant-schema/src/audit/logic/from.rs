//! What is known of the rows that `FROM` and `WHERE` select.

use super::case::{Case, Doubt, Fact, Row, Term, Value, always, fewest, just, product, ways};
use super::context::{Env, Eval, World};
use super::gate::{Gate, Hole, Side, Verdict};
use super::value::{TRUE, holds_ids};
use crate::audit::syntax::{Expr, Join, Name, Output, Query, Select, Source};
use crate::catalog::{Command, Relation, RelationKind};

/// A `SELECT` once its `FROM` and `WHERE` are applied.
pub(super) struct Selection<'q, 'a> {
    /// Where its sources can be named.
    pub(super) env: Env<'a>,
    pub(super) cases: Vec<Case>,
    pub(super) sources: Vec<(Row, Bound<'q, 'a>)>,
    /// The expressions in its `FROM`.
    pub(super) operands: Vec<&'q Expr>,
}

pub(super) enum Bound<'q, 'a> {
    /// One relation, or each that the name may mean.
    Relations(Vec<&'a Relation>),
    Derived(&'q Query, Box<Env<'a>>),
}

impl<'a> Eval<'_, 'a> {
    pub(super) fn select<'q>(&mut self, select: &'q Select, env: &Env<'a>) -> Selection<'q, 'a> {
        let mut selection = Selection {
            env: env.clone(),
            cases: always(),
            sources: Vec::new(),
            operands: Vec::new(),
        };
        selection.env.levels.push(Vec::new());
        for source in &select.from {
            let cases = self.source(source, &mut selection);
            selection.cases = product(&selection.cases, &cases);
        }
        if let Some(filter) = &select.filter {
            selection.cases = product(&selection.cases, &self.when(filter, &selection.env));
        }
        selection
    }

    fn source<'q>(&mut self, source: &'q Source, into: &mut Selection<'q, 'a>) -> Vec<Case> {
        let (alias, row, bound, cases) = match source {
            Source::Join(join) => return self.join(join, into),
            Source::Opaque {
                alias,
                operands,
                column,
            } => {
                into.operands.extend(operands);
                let row = self.bind(None);
                let cases = column
                    .as_ref()
                    .zip(operands.first())
                    .and_then(|(column, call)| self.function_rows(call, (row, column), &into.env));
                let unknown = || {
                    vec![Case::doubting(Doubt::Opaque(
                        format!("the rows of {alias}").into(),
                    ))]
                };
                (
                    alias,
                    row,
                    Bound::Relations(vec![]),
                    cases.unwrap_or_else(unknown),
                )
            }
            Source::Relation { name, alias } => {
                let relations = self.db.library.relations(name, &into.env.path);
                let only = relations.first().copied().filter(|_| relations.len() == 1);
                let row = self.bind(only);
                let cases = only.map_or_else(always, |r| self.visible(r, row, &into.env));
                (alias, row, Bound::Relations(relations), cases)
            }
            Source::Derived {
                query,
                alias,
                columns,
                lateral,
            } => {
                let mut env = into.env.clone();
                env.levels
                    .truncate(env.levels.len() - usize::from(!lateral));
                let row = self.bind(None);
                self.rows[row].columns = self.output_names(query, &env).map(|mut names| {
                    names
                        .iter_mut()
                        .zip(columns)
                        .for_each(|(a, b)| a.clone_from(b));
                    names
                });
                let cases = self.derive(query, (row, &self.columns(row).unwrap_or_default()), &env);
                (alias, row, Bound::Derived(query, Box::new(env)), cases)
            }
        };
        into.env
            .levels
            .last_mut()
            .into_iter()
            .for_each(|level| level.push((alias.clone(), row)));
        into.sources.push((row, bound));
        cases
    }

    /// What is known of `row`, if `call` gives plain values and so has one column.
    fn function_rows(
        &mut self,
        call: &Expr,
        (row, column): (Row, &Name),
        env: &Env<'a>,
    ) -> Option<Vec<Case>> {
        let Expr::Call(name, arguments) = call else {
            return None;
        };
        let plain = match self.callees(name, arguments.len(), env)[..] {
            [] => &**name.last()? == "current_setting",
            [only] => {
                !only.arguments.contains("OUT ")
                    && holds_ids(only.returns.as_ref()?.trim_start_matches("SETOF "))
            }
            _ => false,
        };
        plain.then(|| {
            self.rows[row].columns = Some(vec![column.clone()]);
            let rows = self
                .value(call, env)
                .into_iter()
                .map(|(value, case)| (vec![value], case));
            link(rows, (row, std::slice::from_ref(column)))
        })
    }

    fn output_names(&mut self, query: &Query, env: &Env<'a>) -> Option<Vec<Name>> {
        let select = query.branches.first()?;
        let name = |output: &Output| match output {
            Output::Value(name, _) => Some(name.clone()),
            Output::All(_) => None,
        };
        select
            .outputs
            .iter()
            .map(name)
            .collect::<Option<_>>()
            .or_else(|| {
                let env = self.step(|eval| eval.select(select, env).env)?;
                Some(
                    self.outputs(select, &env)?
                        .into_iter()
                        .map(|(name, _)| name)
                        .collect(),
                )
            })
    }

    /// What is known of `row`, whose `columns` have the values that `query` gave.
    pub(super) fn derive(
        &mut self,
        query: &Query,
        row: (Row, &[Name]),
        env: &Env<'a>,
    ) -> Vec<Case> {
        link(self.results(query, env).into_iter(), row)
    }

    /// What is known of any row that `relation` shows here.
    fn visible(&mut self, relation: &'a Relation, row: Row, env: &Env<'a>) -> Vec<Case> {
        if let Some(rule) = self.db.view_rule(relation) {
            let query = self.db.library.query(&rule.definition);
            return match relation.kind {
                RelationKind::View => {
                    let inside = self.inside_view(relation, &rule.definition, env);
                    self.derive(
                        &query,
                        (row, &self.columns(row).unwrap_or_default()),
                        &inside,
                    )
                }
                _ => always(),
            };
        }
        if env.detached.is_some() {
            return always();
        }
        let own = (self.world == World::Set).then(|| Case::of([Fact::Own(row)]));
        let gate = Gate::new(relation, Command::Select, Side::Existing);
        let doubt = match self.admitted(gate, env) {
            Verdict::Confined => return Vec::from_iter(own),
            Verdict::Shared => {
                return own
                    .into_iter()
                    .chain([Case::of([Fact::Shared(row)])])
                    .collect();
            }
            Verdict::Open(_, Hole::Setting(name)) => Doubt::Setting(name),
            Verdict::Open(_, Hole::Unproven(what)) => Doubt::Opaque(what),
            Verdict::Denied => return Vec::new(),
            Verdict::Open(..) | Verdict::Bypassed => Doubt::None,
        };
        vec![Case::doubting(doubt)]
    }

    fn join<'q>(&mut self, join: &'q Join, into: &mut Selection<'q, 'a>) -> Vec<Case> {
        let mut side = |eval: &mut Self, source| {
            let start = into.sources.len();
            let cases = eval.source(source, into);
            (
                cases,
                Vec::from_iter(into.sources[start..].iter().map(|(row, _)| *row)),
            )
        };
        let sides = [side(self, &join.sides[0]), side(self, &join.sides[1])];
        let mut cases = product(&sides[0].0, &sides[1].0);
        if let Some(on) = &join.on {
            into.operands.push(on);
            cases = product(&cases, &self.when(on, &into.env));
        }
        for name in &join.using {
            let [left, right] = [0, 1].map(|at| {
                let mut holders = sides[at].1.iter().copied();
                let row = holders.find(|&row| self.has_column(row, name) == Some(true));
                let row = row.filter(|&row| !self.rows[row].optional);
                just(row.map_or(Value::Unknown, |row| {
                    Value::Term(Term::Column(row, name.clone()))
                }))
            });
            let equal = self.equal(&left, &right);
            cases = product(&cases, &ways(&equal, &TRUE));
        }
        for (missing, other) in [(0, 1), (1, 0)]
            .into_iter()
            .filter(|(at, _)| join.optional[*at])
        {
            let rows = &sides[missing].1;
            rows.iter().for_each(|&row| self.rows[row].optional = true);
            let absent = Case::of(rows.iter().map(|&row| Fact::Absent(row)));
            cases.extend(product(&sides[other].0, &[absent]));
        }
        fewest(cases)
    }
}

fn link(
    results: impl Iterator<Item = (Vec<Value>, Case)>,
    (row, columns): (Row, &[Name]),
) -> Vec<Case> {
    let fact = |(name, value): (&Name, Value)| match value {
        Value::Term(term) => Some(Fact::Same(term, Term::Column(row, name.clone()))),
        Value::Null => Some(Fact::Null(Term::Column(row, name.clone()))),
        _ => None,
    };
    let each = results.filter_map(|(values, case)| {
        case.and(&Case::of(columns.iter().zip(values).filter_map(fact)))
    });
    fewest(each.collect())
}
