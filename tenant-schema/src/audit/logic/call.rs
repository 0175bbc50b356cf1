//! Calls of functions: the few of Postgres's own that matter, and the database's.

use std::rc::Rc;

use tenant_core::schema::sql::registry::RESOLVING;

use super::case::{Case, Doubt, Outcomes, Term, Value, just, opaque, then, tidy};
use super::context::{Env, Eval, World};
use super::value::any_truth;
use crate::audit::syntax::{Expr, Name};
use crate::catalog::{Function, Oid, Volatility};

const UNDERSTOOD: [&str; 4] = ["current_setting", "pg_has_role", "uuid", "text"];

/// Constants are joined only to find the name of a setting.
const MAX_NAME: usize = 256;

/// What a function with no arguments gave, and what was noted on the way.
pub(crate) struct Reading {
    outcomes: Outcomes,
    cacheable: Vec<Oid>,
    cast_empty: bool,
}

impl<'a> Eval<'_, 'a> {
    pub(super) fn call(&mut self, name: &[Name], arguments: &[Expr], env: &Env<'a>) -> Outcomes {
        let functions = self.callees(name, arguments.len(), env);
        if let ([reader], []) = (&functions[..], arguments)
            && let Some(outcomes) = self.read_once(reader, env)
        {
            return outcomes;
        }
        if !functions.is_empty() {
            let values: Vec<_> = arguments.iter().map(|x| self.value(x, env)).collect();
            let each = (functions.into_iter()).flat_map(|f| self.result_of(f, &values, env));
            return tidy(each.collect());
        }
        let parts: Vec<&str> = name.iter().map(|part| &**part).collect();
        let plain_equality = &self.db.snapshot.traits.plain_equality;
        match (&parts[..], arguments) {
            (["coalesce"], _) => arguments.iter().rev().fold(just(Value::Null), |rest, x| {
                let first = then(&self.value(x, env), |value| self.split_null(value));
                then(&first, |value| match value {
                    Value::Null => rest.clone(),
                    value => just(value.clone()),
                })
            }),
            (["nullif"], [value, unwanted]) => {
                let unwanted = self.value(unwanted, env);
                then(&self.value(value, env), |value| {
                    let equal = self.equal(&just(value.clone()), &unwanted);
                    then(&equal, |equal| match equal {
                        Value::Bool(true) => just(Value::Null),
                        _ => just(value.clone()),
                    })
                })
            }
            ([schema, "="], [left, right]) if plain_equality.contains(*schema) => {
                let (left, right) = (self.value(left, env), self.value(right, env));
                self.equal(&left, &right)
            }
            (["pg_catalog", own] | [own], _) => self.builtin(own, arguments, env),
            _ => opaque(&name.join(".")),
        }
    }

    /// Every table's policies call the same reader, so its result is kept if it names no row.
    fn read_once(&mut self, reader: &'a Function, env: &Env<'a>) -> Option<Outcomes> {
        if !self.running.is_empty() || env.detached.is_some() {
            return None;
        }
        let key = (
            reader.oid,
            self.world,
            env.user.role.name.clone(),
            self.judges_root,
        );
        let readers = &self.db.judgements.readers;
        let reading = readers.get(key.clone(), || {
            // The reader may lead back here through a table's policies.
            readers.set(key, None);
            let mut alone = Eval::new(self.db, self.world);
            alone.judges_root = self.judges_root;
            let outcomes = alone.result_of(reader, &[], env);
            let names_a_row = |(value, case): &(Value, Case)| {
                !case.facts.is_empty() || matches!(value, Value::Term(Term::Column(..)))
            };
            (!outcomes.iter().any(names_a_row)).then(|| {
                Rc::new(Reading {
                    outcomes,
                    cacheable: alone.cacheable,
                    cast_empty: alone.cast_empty,
                })
            })
        })?;
        self.cacheable.extend(&reading.cacheable);
        self.cast_empty |= reading.cast_empty;
        Some(reading.outcomes.clone())
    }

    /// The database's functions that a call may mean.
    pub(super) fn callees(&self, name: &[Name], count: usize, env: &Env) -> Vec<&'a Function> {
        let builtin = matches!(name, [one] if UNDERSTOOD.contains(&&**one));
        let mut functions = self.db.library.functions(name, &env.path);
        functions.retain(|function| {
            let most = function.argument_names.len();
            let fits = count <= most || function.arguments.contains("VARIADIC ");
            fits && count + function.defaults >= most
                && (!builtin || env.path.prefers(&function.schema))
        });
        functions
    }

    fn builtin(&mut self, name: &str, arguments: &[Expr], env: &Env<'a>) -> Outcomes {
        match (name, arguments) {
            ("current_setting", [setting, lenient @ ..]) => {
                let strict = matches!(lenient, [] | [Expr::Bool(false)]);
                then(&self.value(setting, env), |setting| match setting {
                    Value::Term(Term::Text(name)) => self.setting(name, strict, env),
                    _ => opaque("a setting whose name is worked out at run time"),
                })
            }
            ("uuid" | "text", [value]) => then(&self.value(value, env), |x| self.cast(x, name)),
            ("textcat", [left, right]) => {
                match (self.constant(left, env), self.constant(right, env)) {
                    (Some(a), Some(b)) if a.len() + b.len() <= MAX_NAME => {
                        just(Value::Term(Term::Text(format!("{a}{b}").into())))
                    }
                    _ => self.unknown_of(arguments, env),
                }
            }
            // These make one id of two only if ids are text.
            ("btrim" | "lower", [value]) if !self.db.ids_are_text => {
                then(&self.value(value, env), |value| match value {
                    Value::Null | Value::Raise | Value::Term(Term::Tenant) => just(value.clone()),
                    Value::Term(Term::Text(text)) if text.is_empty() => just(value.clone()),
                    _ => just(Value::Unknown),
                })
            }
            ("pg_has_role", [.., role, mode]) => {
                let member = match arguments {
                    [member, _, _] => self.constant(member, env),
                    _ => Some(env.user.role.name.as_str().into()),
                };
                let asked = member.zip(self.constant(role, env));
                let inherited = self.constant(mode, env);
                let inherited = inherited.is_some_and(|mode| mode.eq_ignore_ascii_case("usage"));
                let outside = asked.is_some_and(|(member, role)| {
                    let privileges = self.db.privileges;
                    privileges.role(&member).is_some()
                        && privileges.role(&role).is_some()
                        && !self.db.rights(&member).has(&role)
                        && (inherited || !privileges.reach(&member, |_| true).contains(&*role))
                });
                if outside {
                    just(Value::Bool(false))
                } else {
                    any_truth(Case::default())
                }
            }
            ("current_user" | "current_role" | "session_user" | "user", []) => {
                self.keyword(&[name.into()], env)
            }
            _ => self.unknown_of(arguments, env),
        }
    }

    fn constant(&mut self, expr: &Expr, env: &Env<'a>) -> Option<Name> {
        match &self.value(expr, env)[..] {
            [(Value::Term(Term::Text(text)), _)] => Some(text.clone()),
            _ => None,
        }
    }

    /// A name that is no column and no variable.
    pub(super) fn keyword(&self, name: &[Name], env: &Env) -> Outcomes {
        let role = match &*name.join(".") {
            "current_user" | "current_role" | "user" if !env.is_frozen() => &env.user.role.name,
            "session_user" if !env.is_frozen() => &self.db.intent.login,
            other => return opaque(other),
        };
        just(Value::Term(Term::Text(role.as_str().into())))
    }

    fn setting(&mut self, name: &Name, strict: bool, env: &Env) -> Outcomes {
        let resolving = self.judges_root && &**name == RESOLVING;
        if !resolving && !self.db.steers_policies(name) {
            let doubt = Doubt::Setting(name.to_lowercase().into());
            return vec![(Value::Unknown, Case::doubting(doubt))];
        }
        if env.detached.is_some() {
            return opaque("SQL that sets the tenant itself");
        }
        let unset = just(if strict { Value::Raise } else { Value::Null });
        let empty = just(Value::Term(Term::Text("".into())));
        if !name.eq_ignore_ascii_case(&self.db.intent.setting) {
            // The declared bypass flag, or the slug that the registry looks up. Both open
            // policies on purpose, and are otherwise off.
            return [unset, empty].concat();
        }
        for &oid in &self.running {
            let function = self.db.library.function(oid);
            let immutable = function.is_some_and(|f| f.volatility == Volatility::Immutable);
            if immutable && !self.cacheable.contains(&oid) {
                self.cacheable.push(oid);
            }
        }
        match self.world {
            World::Set => just(Value::Term(Term::Tenant)),
            World::Unset => unset,
            World::Empty => empty,
        }
    }
}
