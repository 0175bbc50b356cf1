//! Follows a statement through views and functions to each table that it reads.

use std::rc::Rc;

use super::case::{Case, Row, Term, Value, always, just, product, ways};
use super::context::{Door, Env, Eval, Leak, WORLDS};
use super::from::{Bound, Selection};
use super::gate::{Gate, Side, Verdict};
use super::ownership::{Ownership, Standard};
use super::value::TRUE;
use super::write::Written;
use crate::audit::database::{Database, Privilege, Rights};
use crate::audit::syntax::{Expr, Name, Query, Select};
use crate::catalog::{Command, Function, Oid, Relation, Trigger};

/// Something that a role can set off.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Entry<'a> {
    /// A command on a view.
    View(&'a Relation, Command),
    /// The rules and triggers of a table, for a command.
    Hooks(&'a Relation, Command),
    /// A trigger that a foreign key's action fires, with the rights of the table's owner.
    Cascade(&'a Relation, &'a Trigger),
    Function(&'a Function),
}

#[derive(Debug, Default)]
pub(crate) struct Scan<'a> {
    pub(crate) leaks: Vec<Leak<'a>>,
    /// Whether a filter, and no policy, keeps other tenants' rows out.
    pub(crate) filtered: bool,
    pub(crate) cacheable_functions: Vec<Oid>,
}

/// A row, and every way in which it is reached.
pub(super) type Evidence<'c> = (Row, &'c [Case]);

impl<'a> Database<'a> {
    pub(crate) fn scan(&self, entry: Entry<'a>, role: &Rc<Rights>) -> Scan<'a> {
        let (mut scan, env) = (Scan::default(), Env::of(role, role));
        for world in WORLDS {
            let mut eval = Eval::new(self, world);
            match entry {
                Entry::View(view, Command::Select) => eval.read(view, None, &env),
                Entry::View(view, command) => eval.write(view, command, &Written::default(), &env),
                Entry::Hooks(table, command) => eval.hooks(table, command, &env),
                Entry::Cascade(table, trigger) => eval.cascade(table, trigger, &env),
                Entry::Function(function) => eval.scan_function(function, &[], &env, &always()),
            }
            scan.leaks.append(&mut eval.leaks);
            scan.filtered |= eval.filtered;
            scan.cacheable_functions.append(&mut eval.cacheable);
        }
        scan
    }
}

impl<'a> Eval<'_, 'a> {
    /// `cases` say what holds whenever the result matters.
    pub(super) fn scan_expr(&mut self, expr: &Expr, env: &Env<'a>, cases: &[Case]) {
        self.follow(env, |eval| {
            match expr {
                Expr::Call(name, arguments) => eval.scan_call(name, arguments, env, cases),
                Expr::Unread(mentions) => eval.scan_mentions(mentions, env),
                _ => {}
            }
            if let Some(query) = expr.subquery() {
                eval.scan_query(query, env, cases, &[]);
            }
            for operand in expr.operands() {
                eval.scan_expr(operand, env, cases);
            }
        });
    }

    /// Only the rows matter in which the columns at `tenant` hold the current tenant.
    pub(super) fn scan_query(
        &mut self,
        query: &Query,
        env: &Env<'a>,
        cases: &[Case],
        tenant: &[usize],
    ) {
        self.follow(env, |eval| {
            for effect in &query.effects {
                eval.scan_statement(effect, env, cases);
            }
            for select in &query.branches {
                eval.scan_select(select, env, cases, tenant);
            }
        });
    }

    pub(super) fn scan_select<'q>(
        &mut self,
        select: &'q Select,
        env: &Env<'a>,
        cases: &[Case],
        tenant: &[usize],
    ) -> Selection<'q, 'a> {
        let mut selection = self.select(select, env);
        selection.cases = product(cases, &selection.cases);
        if !tenant.is_empty() && !select.mixes_rows && !select.invents_rows {
            let outputs = self.outputs(select, &selection.env).unwrap_or_default();
            for (_, value) in tenant.iter().filter_map(|&at| outputs.get(at)) {
                let equal = self.equal(value, &just(Value::Term(Term::Tenant)));
                selection.cases = product(&selection.cases, &ways(&equal, &TRUE));
            }
        }
        // An aggregate has a result even when no row is selected.
        let rowless = self.gives_row_of_none(select).then_some(cases);
        let Selection { env, cases, .. } = &selection;
        for (row, source) in &selection.sources {
            match source {
                Bound::Derived(query, env) => {
                    let tenant = self.tenant_columns((*row, cases));
                    self.scan_query(query, env, cases, &tenant);
                }
                Bound::Relations(all) => {
                    let evidence = (all.len() == 1).then_some((*row, &cases[..]));
                    all.iter().for_each(|one| self.read(one, evidence, env));
                }
            }
        }
        for expr in selection.operands.iter().copied().chain(&select.filter) {
            self.scan_expr(expr, env, cases);
        }
        for expr in select.results() {
            self.scan_expr(expr, env, rowless.unwrap_or(cases));
        }
        selection
    }

    fn tenant_columns(&self, (row, cases): Evidence) -> Vec<usize> {
        let known: Vec<_> = cases.iter().map(|c| self.ownership(c, false)).collect();
        let holds = |name: &Name| {
            let column = Term::Column(row, name.clone());
            known.iter().all(|k| k.is_own(row) || k.is_tenant(&column))
        };
        let columns = self.columns(row).unwrap_or_default();
        let numbered = columns.iter().enumerate();
        numbered
            .filter_map(|(at, name)| holds(name).then_some(at))
            .collect()
    }

    fn ownership<'e>(&'e self, case: &'e Case, shared: bool) -> Ownership<'e, 'e, 'a> {
        let standard = Standard {
            shared,
            by_children: !shared,
        };
        Ownership::new(self, case, standard)
    }

    /// Whether the row is the tenant's however it is reached, or for reading no tenant's.
    pub(super) fn shows(&self, evidence: Option<Evidence>, command: Command) -> bool {
        evidence.is_some_and(|(row, cases)| {
            let own = |case, shared| self.ownership(case, shared).is_own(row);
            (cases.iter()).all(|c| own(c, false) || (command == Command::Select && own(c, true)))
        })
    }

    pub(super) fn read(
        &mut self,
        relation: &'a Relation,
        evidence: Option<Evidence>,
        env: &Env<'a>,
    ) {
        let unreached = evidence.is_some_and(|(_, cases)| cases.is_empty());
        if unreached || !self.may(relation, Privilege::Select, env) {
            return;
        }
        if let Some(rule) = self.db.view_rule(relation) {
            let inside = self.inside_view(relation, &rule.definition, env);
            let tenant = evidence.map(|e| self.tenant_columns(e)).unwrap_or_default();
            let mentions = self.db.library.mentions(&rule.definition);
            // Postgres's own views of them leave out the tables whose policies apply.
            if inside.rights.role.superuser
                && mentions.has("pg_statistic")
                && !mentions.has("row_security_active")
            {
                self.record(Err("the planner's statistics"), false, &inside);
            }
            let query = self.db.library.query(&rule.definition);
            return self.scan_query(&query, &inside, &always(), &tenant);
        }
        let gate = Gate::new(relation, Command::Select, Side::Existing);
        if self.db.tenancy.of(relation).is_some() && !self.is_confined(gate, env) {
            if self.shows(evidence, Command::Select) {
                self.filtered = true;
            } else {
                self.leak(gate, env);
            }
        }
    }

    pub(super) fn may(&self, relation: &Relation, privilege: Privilege, env: &Env) -> bool {
        env.is_frozen() || (self.db.privileges).may(&env.rights.role, relation, privilege)
    }

    /// What `gate` admits where `env` holds.
    pub(super) fn admitted(&self, gate: Gate<'a>, env: &Env) -> Verdict {
        if env.unforced && gate.table.owner == env.rights.role.name {
            return Verdict::Bypassed;
        }
        self.db.verdict(gate, &env.rights.role, &env.user.role)
    }

    pub(super) fn is_confined(&self, gate: Gate<'a>, env: &Env) -> bool {
        env.detached.is_none() && self.admitted(gate, env).holds()
    }

    pub(super) fn leak(&mut self, gate: Gate<'a>, env: &Env<'a>) {
        let held = self.admitted(gate, env).holds();
        self.record(Ok((gate.table, gate.command.into())), held, env);
    }

    /// `held` says that the role is not at fault.
    pub(super) fn record(
        &mut self,
        reach: Result<(&'a Relation, Privilege), &'static str>,
        held: bool,
        env: &Env<'a>,
    ) {
        let switch = env.detached.filter(|_| held || env.is_frozen());
        self.leaks.push(Leak {
            door: switch.unwrap_or(env.rights.door),
            role: Rc::clone(&env.rights.role),
            switches: switch.is_some(),
            reach,
        });
    }

    /// Records SQL that cannot be followed, if it runs where any SQL could do harm.
    pub(super) fn unknown(&mut self, what: &'static str, env: &Env<'a>) {
        // What the session's own role can do is audited table by table.
        let lent = !matches!(env.user.door, Door::None);
        let exposed = lent && self.db.is_exposed_to(&env.user.role);
        if exposed || env.detached.is_some() {
            let mut env = env.clone();
            env.rights = env.user.clone();
            self.record(Err(what), !exposed, &env);
        }
    }

    pub(super) fn too_large(&mut self, env: &Env<'a>) {
        if self.leaks.iter().all(|leak| leak.reach.is_ok()) {
            self.record(Err("more SQL than can be followed"), true, env);
        }
    }

    pub(super) fn follow(&mut self, env: &Env<'a>, work: impl FnOnce(&mut Self)) {
        if self.step(work).is_none() {
            self.too_large(env);
        }
    }
}
