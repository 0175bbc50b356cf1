//! The state of one evaluation, and what names mean at one place in it.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::case::{Row, Term, Value};
use crate::audit::database::{Database, Path, Privilege, RewriteRule, Rights, setting};
use crate::audit::syntax::{Name, RESULT};
use crate::catalog::{Function, Oid, Relation, RelationKind};

/// The most steps in one evaluation.
const MAX_STEPS: usize = 200_000;
/// The most expressions, views, functions and parents' policies inside one another.
const MAX_DEPTH: usize = 1_000;

/// The state of the tenant setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum World {
    Set,
    /// On a new connection.
    Unset,
    /// On a connection that has had a tenant.
    Empty,
}

pub(super) const WORLDS: [World; 3] = [World::Set, World::Unset, World::Empty];

pub(super) struct Eval<'d, 'a> {
    pub(super) db: &'d Database<'a>,
    pub(super) world: World,
    /// Whether these are the policies of the list of tenants.
    pub(super) judges_root: bool,
    pub(super) rows: Vec<Binding<'a>>,
    /// The functions and rules that are being run.
    pub(super) running: Vec<Oid>,
    /// The functions that read the tenant, and that the planner may replace by a constant.
    pub(super) cacheable: Vec<Oid>,
    /// Whether the empty string was cast to a type that refuses it.
    pub(super) cast_empty: bool,
    pub(super) leaks: Vec<Leak<'a>>,
    /// Whether a filter, and no policy, kept other tenants' rows out.
    pub(super) filtered: bool,
    steps: usize,
}

pub(super) struct Binding<'a> {
    pub(super) relation: Option<&'a Relation>,
    /// A subquery's columns. With no relation either, they are not known.
    pub(super) columns: Option<Vec<Name>>,
    /// Whether an outer join may make it all NULLs.
    pub(super) optional: bool,
}

/// What lends a statement rights or a tenant other than the session's.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Door<'a> {
    None,
    View(&'a Relation),
    MaterializedView(&'a Relation),
    Function(&'a Function),
    Rule(&'a Relation, &'a RewriteRule),
}

/// A way to another tenant's rows.
#[derive(Clone, Debug)]
pub(crate) struct Leak<'a> {
    pub(crate) door: Door<'a>,
    pub(crate) role: Rc<Rights>,
    /// Whether the door changes the tenant, as opposed to the role.
    pub(crate) switches: bool,
    /// The table and what is done to it, or else a phrase for what could not be followed.
    pub(crate) reach: Result<(&'a Relation, Privilege), &'static str>,
}

#[derive(Clone, Debug)]
pub(super) struct Actor<'a> {
    pub(super) role: Rc<Rights>,
    pub(super) door: Door<'a>,
}

#[derive(Clone, Debug)]
pub(super) struct Env<'a> {
    /// Whose privileges and policies apply to tables.
    pub(super) rights: Actor<'a>,
    /// Who `current_user` is. A view changes only `rights`.
    pub(super) user: Actor<'a>,
    /// What made the tenant setting say nothing about the session's tenant.
    pub(super) detached: Option<Door<'a>>,
    /// Whether `FORCE` is lifted, as it is while a foreign key's action runs.
    pub(super) unforced: bool,
    pub(super) path: Path,
    pub(super) function: Option<&'a Function>,
    pub(super) variables: Rc<BTreeMap<Name, Value>>,
    /// `NEW` and `OLD`.
    pub(super) records: Vec<(Name, Row)>,
    /// The sources of each enclosing query, innermost last.
    pub(super) levels: Vec<Vec<(Name, Row)>>,
}

impl<'a> Env<'a> {
    pub(super) fn of(rights: &Rc<Rights>, user: &Rc<Rights>) -> Self {
        let actor = |role: &Rc<Rights>| Actor {
            role: Rc::clone(role),
            door: Door::None,
        };
        Self {
            rights: actor(rights),
            user: actor(user),
            detached: None,
            unforced: false,
            path: Path::Printed,
            function: None,
            variables: Rc::default(),
            records: Vec::new(),
            levels: Vec::new(),
        }
    }

    /// The start of a text of its own, which sees none of our names.
    fn fresh(&self, rights: Actor<'a>) -> Self {
        Self {
            rights,
            user: self.user.clone(),
            unforced: self.unforced,
            detached: self.detached,
            ..Self::of(&self.user.role, &self.user.role)
        }
    }

    /// Whether this is the query that filled a materialized view, at some earlier time.
    pub(super) fn is_frozen(&self) -> bool {
        matches!(self.detached, Some(Door::MaterializedView(_)))
    }
}

impl<'d, 'a> Eval<'d, 'a> {
    pub(super) fn new(db: &'d Database<'a>, world: World) -> Self {
        Self {
            db,
            world,
            judges_root: false,
            rows: Vec::new(),
            running: Vec::new(),
            cacheable: Vec::new(),
            cast_empty: false,
            leaks: Vec::new(),
            filtered: false,
            steps: 0,
        }
    }

    /// Takes one step further in, or gives `None` past the limits.
    pub(super) fn step<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let depth = &self.db.judgements.depth;
        self.steps += 1;
        if self.steps > MAX_STEPS || depth.get() > MAX_DEPTH {
            return None;
        }
        depth.set(depth.get() + 1);
        let result = work(self);
        depth.set(depth.get() - 1);
        Some(result)
    }

    /// Counts work that is not a step of its own.
    pub(super) fn spend(&mut self, steps: usize) {
        self.steps += steps;
    }

    pub(super) fn bind(&mut self, relation: Option<&'a Relation>) -> Row {
        self.rows.push(Binding {
            relation,
            columns: None,
            optional: false,
        });
        self.rows.len() - 1
    }

    pub(super) fn columns(&self, row: Row) -> Option<Vec<Name>> {
        let Binding {
            relation, columns, ..
        } = &self.rows[row];
        let of_relation = |r: &Relation| r.columns.iter().map(|c| c.name.as_str().into()).collect();
        relation.map(of_relation).or_else(|| columns.clone())
    }

    /// Whether `row` has the column, if that is known.
    pub(super) fn has_column(&self, row: Row, name: &str) -> Option<bool> {
        let binding = &self.rows[row];
        match binding.relation {
            Some(relation) => Some(relation.column(name).is_some()),
            None => Some(binding.columns.as_ref()?.iter().any(|own| &**own == name)),
        }
    }

    pub(super) fn may_be_null(&self, term: &Term) -> bool {
        let Term::Column(row, name) = term else {
            return false;
        };
        let binding = &self.rows[*row];
        let column = binding.relation.and_then(|relation| relation.column(name));
        binding.optional || column.is_none_or(|column| !column.not_null)
    }

    /// What a column's or variable's name stands for.
    pub(super) fn lookup(&self, name: &[Name], env: &Env) -> Option<Value> {
        let column = |row: Row, name: &Name| Value::Term(Term::Column(row, name.clone()));
        if let [.., alias, name] = name {
            let sources = env.levels.iter().rev().flatten();
            return match sources.chain(&env.records).find(|(own, _)| own == alias) {
                Some((_, row)) => Some(column(*row, name)),
                None if env.function?.name == **alias => env.variables.get(name).cloned(),
                None => None,
            };
        }
        let name = name.first()?;
        if &**name == RESULT {
            let arguments = env.function?.arguments.split(", ");
            let [only] = Vec::from_iter(arguments.filter(|text| text.contains("OUT ")))[..] else {
                return None;
            };
            return env
                .variables
                .get(only.strip_prefix("OUT ")?.split(' ').next()?)
                .cloned();
        }
        for level in env.levels.iter().rev().filter(|_| {
            name.strip_prefix('$')
                .is_none_or(|n| n.parse::<usize>().is_err())
        }) {
            let mut rows = level.iter().map(|(_, row)| *row);
            let mut holders =
                (rows.clone()).filter(|&row| self.has_column(row, name) == Some(true));
            if let Some(row) = holders.next() {
                // A column in `USING` is the left side's, unless that side may be missing.
                let merged = holders.next().is_some() && self.rows[row].optional;
                return (!merged).then(|| column(row, name));
            }
            if rows.any(|row| self.has_column(row, name).is_none()) {
                return None;
            }
        }
        let position = name.strip_prefix('$').and_then(|n| n.parse::<usize>().ok());
        let argument = position.and_then(|n| env.function?.argument_names.get(n.checked_sub(1)?));
        let named = argument.map(String::as_str).filter(|own| !own.is_empty());
        env.variables.get(named.unwrap_or(name)).cloned()
    }

    fn actor(&self, role: &str, door: Door<'a>) -> Actor<'a> {
        Actor {
            role: self.db.rights(role),
            door,
        }
    }

    pub(super) fn inside_view(&self, view: &'a Relation, sql: &'a str, env: &Env<'a>) -> Env<'a> {
        // An invoker's view reads as the current user, even under a view that does not.
        let mut inside = env.fresh(if view.option_is_on("security_invoker") {
            env.user.clone()
        } else {
            self.actor(&view.owner, Door::View(view))
        });
        if view.kind == RelationKind::MaterializedView {
            inside.detached = Some(Door::MaterializedView(view));
        } else if self.db.switches_tenant(sql) {
            inside.detached.get_or_insert(Door::View(view));
        }
        inside
    }

    pub(super) fn inside_rule(&self, door: Door<'a>, owner: &str, env: &Env<'a>) -> Env<'a> {
        env.fresh(self.actor(owner, door))
    }

    pub(super) fn inside_function(&self, function: &'a Function, env: &Env<'a>) -> Env<'a> {
        let door = Door::Function(function);
        let mut inside = env.fresh(env.user.clone());
        if function.security_definer {
            inside.user = self.actor(&function.owner, door);
            inside.rights = inside.user.clone();
        } else if let Some(role) = setting(&function.settings, "role") {
            inside.user = self.actor(role, door);
            inside.rights = inside.user.clone();
        }
        let mut settings = function.settings.iter().filter_map(|s| s.split_once('='));
        if settings.any(|(name, _)| self.db.steers_policies(name))
            || self.db.switches_tenant(&function.source)
        {
            inside.detached.get_or_insert(door);
        }
        inside.path = env.path.inside(function);
        inside.function = Some(function);
        inside
    }
}
