//! From the parser's expressions to ours. `None` means that something inside is not understood.

use std::ops::ControlFlow;
use std::rc::Rc;

use sqlparser::ast::{self, BinaryOperator as Op, Expr as Sql, Visit, Visitor};
use tenant_core::names::MAX_IDENTIFIER;

use super::{Expr, Name, Output, Query};

#[derive(Default)]
pub(super) struct Lowering {
    /// The `WITH` items in scope, innermost last, with their column names. One that writes or
    /// recurses has no query.
    pub(super) named: Vec<(Name, Vec<Name>, Option<Rc<Query>>)>,
    /// How many window functions have been met.
    pub(super) windows: usize,
}

impl Lowering {
    pub(super) fn expr(&mut self, sql: &Sql) -> Option<Expr> {
        Some(match sql {
            Sql::Nested(inner) => self.expr(inner)?,
            Sql::Identifier(name) => Expr::Name(vec![ident(name)]),
            Sql::CompoundIdentifier(parts) => Expr::Name(parts.iter().map(ident).collect()),
            Sql::Value(value) => constant(&value.value),
            Sql::Cast {
                expr, data_type, ..
            } => Expr::Cast(self.boxed(expr)?, type_name(data_type)),
            Sql::UnaryOp {
                op: ast::UnaryOperator::Not,
                expr,
            } => Expr::Not(self.boxed(expr)?),
            Sql::BinaryOp { left, op, right } => self.binary(left, op, right)?,
            Sql::IsNull(x) | Sql::IsUnknown(x) => self.is(x, Expr::Null)?,
            Sql::IsNotNull(x) | Sql::IsNotUnknown(x) => not(self.is(x, Expr::Null)?),
            Sql::IsTrue(x) => self.is(x, Expr::Bool(true))?,
            Sql::IsFalse(x) => self.is(x, Expr::Bool(false))?,
            Sql::IsNotTrue(x) => not(self.is(x, Expr::Bool(true))?),
            Sql::IsNotFalse(x) => not(self.is(x, Expr::Bool(false))?),
            Sql::IsNotDistinctFrom(a, b) => Expr::Same(self.boxed(a)?, self.boxed(b)?),
            Sql::IsDistinctFrom(a, b) => not(Expr::Same(self.boxed(a)?, self.boxed(b)?)),
            Sql::In {
                expr,
                target: ast::InTarget::List(list),
                negated,
                ..
            } => not_if(*negated, Expr::AnyOf(self.boxed(expr)?, self.all(list)?)),
            Sql::In {
                expr,
                target: ast::InTarget::Subquery(query),
                negated,
                ..
            } => not_if(*negated, self.within(expr, query)?),
            Sql::AnyOp {
                left,
                compare_op: Op::Eq,
                right,
                ..
            } => self.any_of(left, right)?,
            Sql::AllOp {
                left,
                compare_op: Op::NotEq,
                right,
            } => not(self.any_of(left, right)?),
            Sql::Exists { subquery, negated } => {
                not_if(*negated, Expr::Exists(self.query(subquery)?))
            }
            Sql::Subquery(query) => Expr::Scalar(self.query(query)?),
            Sql::Case {
                operand,
                conditions,
                else_result,
                ..
            } => Expr::Case {
                operand: self.optional(operand.as_deref())?.map(Box::new),
                arms: (conditions.iter())
                    .map(|arm| Some((self.expr(&arm.condition)?, self.expr(&arm.result)?)))
                    .collect::<Option<_>>()?,
                otherwise: Box::new(self.optional(else_result.as_deref())?.unwrap_or(Expr::Null)),
            },
            Sql::Trim {
                expr,
                trim_what: None,
                trim_characters: None,
                ..
            } => Expr::Call(vec!["btrim".into()], vec![self.expr(expr)?]),
            Sql::Function(function) => self.call(function)?,
            other => Expr::Other(self.parts(other, 1)?),
        })
    }

    pub(super) fn optional(&mut self, sql: Option<&Sql>) -> Option<Option<Expr>> {
        sql.map_or(Some(None), |sql| self.expr(sql).map(Some))
    }

    fn boxed(&mut self, sql: &Sql) -> Option<Box<Expr>> {
        self.expr(sql).map(Box::new)
    }

    fn all(&mut self, list: &[Sql]) -> Option<Vec<Expr>> {
        list.iter().map(|sql| self.expr(sql)).collect()
    }

    fn is(&mut self, sql: &Sql, constant: Expr) -> Option<Expr> {
        Some(Expr::Same(self.boxed(sql)?, Box::new(constant)))
    }

    fn binary(&mut self, left: &Sql, op: &Op, right: &Sql) -> Option<Expr> {
        let (left, right) = (self.expr(left)?, self.expr(right)?);
        Some(match op {
            Op::And => Expr::And(vec![left, right]),
            Op::Or => Expr::Or(vec![left, right]),
            Op::Eq => Expr::Equal(Box::new(left), Box::new(right)),
            Op::NotEq => not(Expr::Equal(Box::new(left), Box::new(right))),
            Op::Gt if matches!(&right, Expr::Text(zero) if &**zero == "0") => {
                counts_some(left).unwrap_or_else(|left| Expr::Other(vec![left]))
            }
            Op::StringConcat => Expr::Call(vec!["textcat".into()], vec![left, right]),
            Op::PGCustomBinaryOperator(name) => {
                let name = name.iter().map(|part| part.trim_matches('"').into());
                Expr::Call(name.collect(), vec![left, right])
            }
            _ => Expr::Other(vec![left, right]),
        })
    }

    fn within(&mut self, left: &Sql, query: &ast::Query) -> Option<Expr> {
        let left = match left {
            Sql::Tuple(row) => self.all(row)?,
            one => vec![self.expr(one)?],
        };
        Some(Expr::In(left, self.query(query)?))
    }

    fn any_of(&mut self, left: &Sql, array: &Sql) -> Option<Expr> {
        match array {
            Sql::Nested(inner) => self.any_of(left, inner),
            Sql::Cast {
                expr, data_type, ..
            } if &*type_name(data_type) == "text[]" => self.any_of(left, expr),
            Sql::Array(array) => Some(Expr::AnyOf(self.boxed(left)?, self.all(&array.elem)?)),
            Sql::Subquery(query) => self.within(left, query),
            Sql::Function(ast::Function {
                args: ast::FunctionArguments::Subquery(query),
                ..
            }) => self.within(left, query),
            _ => Some(Expr::Other(vec![self.expr(left)?, self.expr(array)?])),
        }
    }

    fn call(&mut self, function: &ast::Function) -> Option<Expr> {
        self.windows += usize::from(function.over.is_some());
        let mut arguments = self.parts(function, 0)?;
        if let ast::FunctionArguments::List(list) = &function.args {
            arguments = positional(&list.args, arguments);
        }
        Some(Expr::Call(object_name(&function.name)?, arguments))
    }

    /// The outermost expressions and subqueries in `node`, below the first `skip` levels.
    pub(super) fn parts(&mut self, node: &impl Visit, skip: usize) -> Option<Vec<Expr>> {
        let mut parts = Parts {
            lowering: self,
            skip,
            depth: 0,
            found: Vec::new(),
        };
        node.visit(&mut parts).is_continue().then_some(parts.found)
    }
}

struct Parts<'a> {
    lowering: &'a mut Lowering,
    skip: usize,
    depth: usize,
    found: Vec<Expr>,
}

impl Parts<'_> {
    fn enter(&mut self, lower: impl FnOnce(&mut Lowering) -> Option<Expr>) -> ControlFlow<()> {
        if self.depth == self.skip {
            let Some(expr) = lower(self.lowering) else {
                return ControlFlow::Break(());
            };
            self.found.push(expr);
        }
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn leave(&mut self) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

impl Visitor for Parts<'_> {
    type Break = ();

    fn pre_visit_expr(&mut self, sql: &Sql) -> ControlFlow<()> {
        self.enter(|lowering| lowering.expr(sql))
    }

    fn post_visit_expr(&mut self, _: &Sql) -> ControlFlow<()> {
        self.leave()
    }

    fn pre_visit_query(&mut self, query: &ast::Query) -> ControlFlow<()> {
        self.enter(|lowering| Some(Expr::Other(vec![Expr::Scalar(lowering.query(query)?)])))
    }

    fn post_visit_query(&mut self, _: &ast::Query) -> ControlFlow<()> {
        self.leave()
    }
}

/// Hides the values of arguments that are given by name, since their order is not known.
pub(super) fn positional(given: &[ast::FunctionArg], values: Vec<Expr>) -> Vec<Expr> {
    if given
        .iter()
        .all(|arg| matches!(arg, ast::FunctionArg::Unnamed(_)))
    {
        return values;
    }
    let others = given.iter().skip(1).map(|_| Expr::unknown());
    others.chain([Expr::Other(values)]).collect()
}

/// Turns the left side of `(SELECT count(*) FROM ..) > 0` into an `EXISTS`.
fn counts_some(left: Expr) -> Result<Expr, Expr> {
    let Expr::Scalar(mut query) = left else {
        return Err(left);
    };
    if let Some([select]) = Rc::get_mut(&mut query).map(|query| &mut query.branches[..])
        && let [Output::Value(_, Expr::Call(name, operands))] = &select.outputs[..]
        && matches!(&name[..], [count] if &**count == "count")
        && operands.iter().all(|x| matches!(x, Expr::Text(_)))
    {
        select.outputs.clear();
        // With a limit or `HAVING`, the comparison may also be NULL.
        if select.rest.is_empty() {
            return Ok(Expr::Exists(query));
        }
    }
    Err(Expr::Scalar(query))
}

fn not(expr: Expr) -> Expr {
    Expr::Not(Box::new(expr))
}

fn not_if(negated: bool, expr: Expr) -> Expr {
    if negated { not(expr) } else { expr }
}

fn constant(value: &ast::Value) -> Expr {
    match value {
        ast::Value::Null => Expr::Null,
        ast::Value::Boolean(value) => Expr::Bool(*value),
        ast::Value::Placeholder(name) => Expr::Name(vec![name.as_str().into()]),
        ast::Value::Number(digits, _) => Expr::Text(digits.to_string().into()),
        ast::Value::SingleQuotedString(text) => Expr::Text(text.as_str().into()),
        ast::Value::DollarQuotedString(text) => Expr::Text(text.value.as_str().into()),
        _ => Expr::unknown(),
    }
}

/// An identifier as Postgres reads it.
pub(super) fn fold(word: &str, quote: Option<char>) -> Name {
    let word = &word[..word.floor_char_boundary(MAX_IDENTIFIER)];
    match quote {
        Some(_) => word.into(),
        None => word.to_ascii_lowercase().into(),
    }
}

pub(super) fn ident(name: &ast::Ident) -> Name {
    fold(&name.value, name.quote_style)
}

pub(super) fn object_name(name: &ast::ObjectName) -> Option<Vec<Name>> {
    name.0.iter().map(|p| p.as_ident().map(ident)).collect()
}

pub(super) fn type_name(data_type: &ast::DataType) -> Name {
    data_type.to_string().to_lowercase().into()
}
