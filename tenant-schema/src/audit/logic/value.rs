//! Operators, in SQL's three-valued logic.

use super::case::{
    Case, Doubt, Fact, Outcomes, Row, Term, Value, always, by, fewest, just, opaque, product, then,
    tidy, ways,
};
use super::context::{Env, Eval};
use crate::audit::syntax::Expr;

pub(super) const TRUE: Value = Value::Bool(true);
pub(super) const FALSE: Value = Value::Bool(false);

const UUID_LEN: usize = 36;
const TEXT_TYPES: [&str; 5] = ["text", "character varying", "varchar", "bpchar", "citext"];
const ID_TYPES: [&str; 9] = [
    "uuid", "bigint", "integer", "int", "smallint", "int8", "int4", "int2", "numeric",
];

impl<'a> Eval<'_, 'a> {
    pub(super) fn value(&mut self, expr: &Expr, env: &Env<'a>) -> Outcomes {
        let outcomes = self.step(|eval| eval.operate(expr, env));
        let outcomes = outcomes.unwrap_or_else(|| opaque("an expression that is too large"));
        self.spend(outcomes.len() * outcomes.len() / 16);
        outcomes
    }

    /// Like `value`, where each value is true, false, NULL or an error.
    pub(super) fn condition(&mut self, expr: &Expr, env: &Env<'a>) -> Outcomes {
        then(&self.value(expr, env), |value| match value {
            Value::Term(_) | Value::Unknown => any_truth(Case::default()),
            known => just(known.clone()),
        })
    }

    /// The ways in which `expr` is true.
    pub(super) fn when(&mut self, expr: &Expr, env: &Env<'a>) -> Vec<Case> {
        ways(&self.condition(expr, env), &TRUE)
    }

    fn operate(&mut self, expr: &Expr, env: &Env<'a>) -> Outcomes {
        match expr {
            Expr::Null => just(Value::Null),
            Expr::Bool(value) => just(Value::Bool(*value)),
            Expr::Text(text) => just(Value::Term(Term::Text(text.clone()))),
            Expr::Name(name) => match self.lookup(name, env) {
                Some(value) => just(value),
                None => self.keyword(name, env),
            },
            Expr::Cast(inner, to) => then(&self.value(inner, env), |value| self.cast(value, to)),
            Expr::Not(inner) => then(&self.condition(inner, env), |value| match value {
                Value::Bool(value) => just(Value::Bool(!value)),
                other => just(other.clone()),
            }),
            Expr::And(all) | Expr::Or(all) => {
                let all = all.iter().map(|one| self.condition(one, env));
                connect(matches!(expr, Expr::Or(_)), all)
            }
            Expr::Equal(left, right) => {
                let (left, right) = (self.value(left, env), self.value(right, env));
                self.equal(&left, &right)
            }
            Expr::Same(left, right) => {
                let (left, right) = (self.value(left, env), self.value(right, env));
                then(&left, |a| then(&right, |b| self.same(a, b)))
            }
            Expr::AnyOf(left, list) => {
                let left = self.value(left, env);
                let each = list.iter().map(|right| {
                    let right = self.value(right, env);
                    self.equal(&left, &right)
                });
                connect(true, each)
            }
            Expr::Case {
                operand,
                arms,
                otherwise,
            } => self.choose(operand.as_deref(), arms, otherwise, env),
            Expr::Call(name, arguments) => self.call(name, arguments, env),
            Expr::In(left, query) => self.within(left, query, env),
            Expr::Exists(query) => {
                let found = self.results(query, env).into_iter().map(|(_, case)| case);
                let found = by(&TRUE, fewest(found.collect()));
                found.chain(just(FALSE)).collect()
            }
            Expr::Scalar(query) => self.scalar(query, env),
            Expr::Other(operands) => self.unknown_of(operands, env),
            Expr::Unread(_) => opaque("SQL that is too large or too unusual to read"),
        }
    }

    /// The result of an operation that is not understood.
    pub(super) fn unknown_of(&mut self, operands: &[Expr], env: &Env<'a>) -> Outcomes {
        let outcomes = operands.iter().flat_map(|x| self.value(x, env));
        let doubts = outcomes.map(|(value, case)| match value {
            Value::Term(Term::Tenant) => Doubt::Opaque("a calculation on the tenant".into()),
            _ => case.doubt,
        });
        let doubt = doubts.max().unwrap_or_default();
        vec![(Value::Unknown, Case::doubting(doubt))]
    }

    fn choose(
        &mut self,
        operand: Option<&Expr>,
        arms: &[(Expr, Expr)],
        otherwise: &Expr,
        env: &Env<'a>,
    ) -> Outcomes {
        let operand = operand.map(|operand| self.value(operand, env));
        let mut rest = self.value(otherwise, env);
        for (test, result) in arms.iter().rev() {
            let test = match &operand {
                Some(operand) => {
                    let other = self.value(test, env);
                    self.equal(operand, &other)
                }
                None => self.condition(test, env),
            };
            let result = self.value(result, env);
            rest = then(&test, |value| match value {
                Value::Bool(true) => result.clone(),
                Value::Raise => just(Value::Raise),
                _ => rest.clone(),
            });
        }
        rest
    }

    pub(super) fn equal(&self, left: &Outcomes, right: &Outcomes) -> Outcomes {
        then(left, |a| then(right, |b| self.equal_values(a, b)))
    }

    pub(super) fn equal_values(&self, a: &Value, b: &Value) -> Outcomes {
        let (a, b) = match (a, b) {
            (Value::Null, _) | (_, Value::Null) => return just(Value::Null),
            (Value::Raise, _) | (_, Value::Raise) => return just(Value::Raise),
            (Value::Bool(a), Value::Bool(b)) => return just(Value::Bool(a == b)),
            (Value::Term(a), Value::Term(b)) => (a.min(b), a.max(b)),
            (Value::Term(Term::Tenant), _) | (_, Value::Term(Term::Tenant)) => {
                let what = "a value that is worked out and compared with the tenant";
                return any_truth(Case::doubting(Doubt::Opaque(what.into())));
            }
            _ => return any_truth(Case::default()),
        };
        match (a, b) {
            (Term::Tenant | Term::Text(_), _) if a == b => return just(TRUE),
            (Term::Tenant, Term::Text(text)) if text.is_empty() => return just(FALSE),
            (Term::Text(a), Term::Text(b)) if is_word(a) || is_word(b) => return just(FALSE),
            _ => {}
        }
        let nullable = [a, b].into_iter().filter(|term| self.may_be_null(term));
        let present = nullable.clone().map(|term| Fact::NotNull(term.clone()));
        let same = present.clone().chain([Fact::Same(a.clone(), b.clone())]);
        let nulls = nullable.map(|term| (Value::Null, Case::of([Fact::Null(term.clone())])));
        // As text, a UUID or an integer is never a word.
        let never = matches!((a, b), (Term::Text(text), Term::Column(row, name))
if is_word(text) && self.column_type(*row, name).is_some_and(|t| t != "numeric" && ID_TYPES.contains(&t)));
        let equal = (!never).then(|| (TRUE, Case::of(same)));
        equal
            .into_iter()
            .chain([(FALSE, Case::of(present))])
            .chain(nulls)
            .collect()
    }

    fn same(&self, a: &Value, b: &Value) -> Outcomes {
        let (a, b) = (self.split_null(a), self.split_null(b));
        let compare = |a: &Value, b: &Value| match (a, b) {
            (Value::Raise, _) | (_, Value::Raise) => just(Value::Raise),
            (Value::Null, other) | (other, Value::Null) => just(Value::Bool(*other == Value::Null)),
            _ => {
                let mut outcomes = self.equal_values(a, b);
                outcomes.retain(|(value, _)| *value != Value::Null);
                outcomes
            }
        };
        then(&a, |a| then(&b, |b| compare(a, b)))
    }

    /// Tells apart the way in which `value` is NULL.
    pub(super) fn split_null(&self, value: &Value) -> Outcomes {
        match value {
            Value::Term(term) if self.may_be_null(term) => vec![
                (Value::Null, Case::of([Fact::Null(term.clone())])),
                (value.clone(), Case::of([Fact::NotNull(term.clone())])),
            ],
            Value::Unknown => [just(Value::Null), just(Value::Unknown)].concat(),
            _ => just(value.clone()),
        }
    }

    fn column_type(&self, row: Row, name: &str) -> Option<&'a str> {
        let column = self.rows[row].relation?.column(name)?;
        Some(self.db.library.base_type(&column.type_name))
    }

    /// A cast keeps a value only where it cannot make two tenants' ids equal.
    pub(super) fn cast(&mut self, value: &Value, to: &str) -> Outcomes {
        let to = self.db.library.base_type(to);
        let to = to.rsplit('.').next().unwrap_or(to);
        let length = to.strip_suffix(')').and_then(|sized| sized.split_once('('));
        let roomy = length.is_some_and(|(kind, length)| {
            TEXT_TYPES.contains(&kind) && length.parse().is_ok_and(|n: usize| n >= UUID_LEN)
        });
        let textual = TEXT_TYPES.contains(&to) || (roomy && !self.db.ids_are_text);
        let id = ID_TYPES.contains(&to);
        let kept = match value {
            Value::Null | Value::Raise | Value::Unknown => true,
            Value::Bool(_) => matches!(to, "boolean" | "bool"),
            Value::Term(Term::Text(text)) if text.is_empty() && id => {
                self.cast_empty = true;
                return just(Value::Raise);
            }
            Value::Term(Term::Text(_)) => textual || id || to == "name",
            Value::Term(Term::Tenant) if textual || id => true,
            Value::Term(Term::Tenant) => return opaque(&format!("a cast of the tenant to {to}")),
            Value::Term(Term::Column(row, name)) => {
                let from = self.column_type(*row, name);
                let rounds = ["numeric", "real", "double"];
                let rounds = from.is_some_and(|from| rounds.iter().any(|r| from.starts_with(r)));
                (textual && to != "citext")
                    || (id && !rounds)
                    || from.is_some_and(|from| from.ends_with(to))
            }
        };
        just(if kept { value.clone() } else { Value::Unknown })
    }
}

pub(super) fn holds_ids(type_name: &str) -> bool {
    TEXT_TYPES.contains(&type_name) || ID_TYPES.contains(&type_name)
}

pub(super) fn any_truth(case: Case) -> Outcomes {
    let values = [TRUE, FALSE, Value::Null];
    values.map(|value| (value, case.clone())).to_vec()
}

/// Whether `text` has no other spelling as a number or a UUID, as `1` has in `01`.
fn is_word(text: &str) -> bool {
    text.is_empty() || text.contains(|c: char| c.is_alphabetic() && !c.is_ascii_hexdigit())
}

/// `OR` when `decisive` is true, and `AND` when it is false.
///
/// Postgres may take the operands in any order, so one that raises need not be reached.
fn connect(decisive: bool, operands: impl Iterator<Item = Outcomes>) -> Outcomes {
    let (decided, neutral) = (Value::Bool(decisive), Value::Bool(!decisive));
    let (mut settled, mut passed, mut nulls, mut raises) = (vec![], always(), vec![], vec![]);
    for outcomes in operands {
        let (passes, null) = (ways(&outcomes, &neutral), ways(&outcomes, &Value::Null));
        settled.extend(ways(&outcomes, &decided));
        raises.extend(ways(&outcomes, &Value::Raise));
        let either = [&passes[..], &null].concat();
        nulls = fewest([product(&nulls, &either), product(&passed, &null)].concat());
        passed = product(&passed, &passes);
    }
    let all = (by(&decided, settled).chain(by(&neutral, passed)))
        .chain(by(&Value::Null, nulls))
        .chain(by(&Value::Raise, raises));
    tidy(all.collect())
}
