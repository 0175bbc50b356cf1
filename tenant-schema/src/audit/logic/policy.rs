//! Combines a table's policies as Postgres does, and asks whether they hold the tenant.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use super::call::Reading;
use super::case::{Case, Doubt, Row, always, product};
use super::context::{Env, Eval, WORLDS, World};
use super::gate::{Clause, Gate, Hole, Verdict};
use super::ownership::{Ownership, Standard};
use crate::audit::database::{Database, Memo, Rights};
use crate::catalog::{Command, Oid, Policy, Relation};

#[derive(Debug)]
pub(crate) struct Judgement {
    read: Verdict,
    write: Verdict,
    /// The foreign keys that an admitted row can point at another tenant's row.
    pub(crate) loose_keys: Vec<Oid>,
    pub(crate) cacheable_functions: Vec<Oid>,
    pub(crate) breaks_on_empty: bool,
}

/// The table, the two roles, and each policy with whether its check is used.
type Question = (Oid, String, String, Vec<(Oid, bool)>);

#[derive(Default)]
pub(crate) struct Judgements {
    known: Memo<Question, Rc<Judgement>>,
    exposed: Memo<String, bool>,
    pub(super) readers: Memo<(Oid, World, String, bool), Option<Rc<Reading>>>,
    pub(super) depth: Cell<usize>,
}

impl Judgement {
    fn of(verdict: Verdict) -> Self {
        Self {
            read: verdict.clone(),
            write: verdict,
            loose_keys: Vec::new(),
            cacheable_functions: Vec::new(),
            breaks_on_empty: false,
        }
    }
}

impl<'a> Database<'a> {
    /// What `gate` admits for the privileges of `role`, while `user` is the current user.
    pub(crate) fn verdict(&self, gate: Gate<'a>, role: &Rc<Rights>, user: &Rc<Rights>) -> Verdict {
        if role.skips_policies(gate.table) || self.tenancy.of(gate.table).is_none() {
            return Verdict::Bypassed;
        }
        let judgement = self.judge(gate, role, user);
        match gate.command {
            Command::Select => judgement.read.clone(),
            _ => judgement.write.clone(),
        }
    }

    /// Whether any statement of `role` could reach another tenant's rows in a table.
    pub(crate) fn is_exposed_to(&self, role: &Rc<Rights>) -> bool {
        self.judgements.exposed.get(role.name.clone(), || {
            let tables = self.tenancy.all().iter().filter(|table| !table.is_root());
            let mut gates =
                tables.flat_map(|t| t.commands().iter().flat_map(|&c| Gate::of(t.table, c)));
            gates.any(|gate| {
                self.privileges.may(role, gate.table, gate.command.into())
                    && !self.verdict(gate, role, role).holds()
            })
        })
    }

    pub(crate) fn judge(
        &self,
        gate: Gate<'a>,
        role: &Rc<Rights>,
        user: &Rc<Rights>,
    ) -> Rc<Judgement> {
        let clauses = gate.clauses(role);
        let key = |c: &Clause| (c.policy.oid, c.policy.using.as_deref() != Some(c.sql));
        let clause_keys = clauses.iter().map(key).collect();
        let question = (
            gate.table.oid,
            role.name.clone(),
            user.name.clone(),
            clause_keys,
        );
        self.judgements.known.get(question.clone(), || {
            let Some(door) = clauses.iter().find(|clause| clause.policy.permissive) else {
                return Rc::new(Judgement::of(Verdict::Denied));
            };
            let unproven = |clause: &Clause, what: &str| {
                let (name, hole) = (
                    clause.policy.name.as_str().into(),
                    Hole::Unproven(what.into()),
                );
                Rc::new(Judgement::of(Verdict::Open(name, hole)))
            };
            if let Some(clause) = clauses.iter().find(|c| self.switches_tenant(c.sql)) {
                return unproven(clause, "SQL that sets the tenant itself");
            }
            // This is the answer while the policies ask about their own table.
            (self.judgements.known)
                .set(question, unproven(door, "a policy that depends on itself"));

            let mut judgement = Judgement::of(Verdict::Confined);
            for world in WORLDS {
                let mut eval = Eval::new(self, world);
                eval.judges_root = self.tenancy.of(gate.table).is_some_and(|t| t.is_root());
                eval.judge(gate.table, &clauses, Env::of(role, user), &mut judgement);
            }
            Rc::new(judgement)
        })
    }
}

impl<'a> Eval<'_, 'a> {
    fn judge(
        &mut self,
        table: &'a Relation,
        all: &[Clause<'a>],
        mut env: Env<'a>,
        into: &mut Judgement,
    ) {
        let row = self.bind(Some(table));
        env.levels = vec![vec![(table.name.as_str().into(), row)]];
        let mut conditions = |clause: &Clause<'a>| -> Vec<Vec<Case>> {
            let expr = self.db.library.expression(clause.sql);
            expr.conjuncts()
                .iter()
                .map(|x| self.when(x, &env))
                .collect()
        };
        let walls: Vec<_> = all
            .iter()
            .filter(|c| !c.policy.permissive)
            .flat_map(&mut conditions)
            .collect();
        let doors = all.iter().filter(|clause| clause.policy.permissive);
        let doors: Vec<_> = doors.map(|door| (door.policy, conditions(door))).collect();
        for (policy, door) in &doors {
            let admitted = Admitted {
                conditions: walls.iter().chain(door).collect(),
                together: OnceCell::new(),
            };
            self.weigh(row, policy, &admitted, into);
        }
        into.cacheable_functions.append(&mut self.cacheable);
        into.breaks_on_empty |= self.cast_empty;
    }

    fn weigh(&self, row: Row, policy: &Policy, admitted: &Admitted, into: &mut Judgement) {
        let known = |case: &Case, shared, test: &dyn Fn(&Ownership) -> bool| {
            let standard = Standard {
                shared,
                by_children: false,
            };
            test(&Ownership::new(self, case, standard))
        };
        let own = |case: &Case| known(case, false, &|known| known.is_own(row));
        let open = |doubt| {
            let hole = match doubt {
                Doubt::None if self.world == World::Set => Hole::Always,
                Doubt::None => Hole::WithoutTenant,
                Doubt::Setting(name) => Hole::Setting(name),
                Doubt::Opaque(what) => Hole::Unproven(what),
            };
            Verdict::Open(policy.name.as_str().into(), hole)
        };
        // What is open to a tenant is the greater hole, and words the finding.
        let lower = |verdict: &mut Verdict, to| {
            if self.world == World::Set || verdict.holds() {
                verdict.lower_to(to);
            }
        };
        if let Some(doubt) = admitted.exception(own) {
            let shared = |case: &Case| own(case) || known(case, true, &|known| known.is_own(row));
            let read = admitted.exception(shared).map_or(Verdict::Shared, open);
            // A tenant that may write the shared rows writes what all others read.
            let write = if self.world == World::Set {
                open(doubt)
            } else {
                read.clone()
            };
            lower(&mut into.read, read);
            lower(&mut into.write, write);
        }
        let tenancy = &self.db.tenancy;
        let Some(table) = self.rows[row].relation.and_then(|table| tenancy.of(table)) else {
            return;
        };
        for key in table.table.foreign_keys() {
            let held = |case: &Case| {
                let holds = |shared| known(case, shared, &|known| known.holds_key(row, key));
                holds(false) || holds(true)
            };
            if tenancy.target(key).is_some()
                && !tenancy.holds_tenant(table, key)
                && self.world == World::Set
                && admitted.exception(held).is_some()
            {
                into.loose_keys.push(key.oid);
            }
        }
    }
}

/// The rows that one permissive policy admits past the restrictive ones.
struct Admitted<'c> {
    /// The ways in which each condition is true. All must be.
    conditions: Vec<&'c Vec<Case>>,
    together: OnceCell<Vec<Case>>,
}

impl Admitted<'_> {
    /// If `goal` fails for some admitted row, the least doubt about that.
    fn exception(&self, goal: impl Fn(&Case) -> bool) -> Option<Doubt> {
        if self.conditions.iter().any(|ways| ways.iter().all(&goal)) {
            return None;
        }
        let multiply = || (self.conditions.iter()).fold(always(), |all, ways| product(&all, ways));
        let failing = self
            .together
            .get_or_init(multiply)
            .iter()
            .filter(|case| !goal(case));
        failing.map(|case| case.doubt.clone()).min()
    }
}
