//! Follows a write through views, rules and triggers to each table that it changes.

use super::case::{Case, Fact, Term, Value, product};
use super::context::{Door, Env, Eval, World};
use super::from::Bound;
use super::gate::{Gate, Side, Verdict};
use super::scan::Evidence;
use super::state::starting;
use crate::audit::database::{Database, Tenanted};
use crate::audit::syntax::{Expr, Name, Output, Query, Statement};
use crate::catalog::{Command, Relation, RelationKind, Trigger};

/// What is known of the rows that a statement writes.
#[derive(Default)]
pub(super) struct Written<'c> {
    existing: Option<Evidence<'c>>,
    new: Option<Evidence<'c>>,
    /// The only columns that it can give a value.
    columns: Option<&'c [Name]>,
}

impl<'a> Database<'a> {
    /// Whether a row that `command` writes is the tenant's as long as only the columns that pass
    /// `written` are given a value.
    pub(crate) fn keeps_tenant(
        &self,
        table: Tenanted<'a>,
        command: Command,
        written: impl Fn(&str) -> bool,
    ) -> bool {
        let is_generated = |name| table.table.column(name).is_some_and(|c| c.generated);
        match (table.column, command) {
            (Some(column), _) if is_generated(column) => false,
            (Some(column), Command::Insert) => !written(column) && self.defaults_to_tenant(table),
            (Some(column), _) => !written(column),
            (None, Command::Insert) => false,
            (None, _) => (table.table.foreign_keys())
                .filter(|key| self.tenancy.target(key).is_some())
                .all(|key| !key.columns.iter().any(|column| written(column))),
        }
    }

    pub(crate) fn defaults_to_tenant(&self, table: Tenanted<'a>) -> bool {
        let column = table.column.and_then(|name| table.table.column(name));
        column
            .and_then(|c| c.default.as_deref())
            .is_some_and(|sql| {
                let role = self.rights(&self.intent.login);
                let default = self.library.expression(sql);
                let values = Eval::new(self, World::Set).value(&default, &Env::of(&role, &role));
                let mut values = values.iter().map(|(value, _)| value);
                values.clone().any(|v| *v == Value::Term(Term::Tenant))
                    && values.all(|v| {
                        matches!(v, Value::Term(Term::Tenant) | Value::Null | Value::Raise)
                    })
            })
    }
}

impl<'a> Eval<'_, 'a> {
    pub(super) fn scan_statement(&mut self, statement: &Statement, env: &Env<'a>, cases: &[Case]) {
        match statement {
            Statement::Query(query) => self.scan_query(query, env, cases, &[]),
            Statement::Unread(mentions) => self.scan_mentions(mentions, env),
            Statement::Change(select, columns) => {
                let selection = self.scan_select(select, env, cases, &[]);
                let Some((row, Bound::Relations(targets))) = selection.sources.first() else {
                    return;
                };
                let written = Written {
                    existing: Some((*row, &selection.cases)),
                    new: None,
                    columns: Some(columns),
                };
                let deletes = columns.is_empty();
                let command = if deletes {
                    Command::Delete
                } else {
                    Command::Update
                };
                for target in targets {
                    self.write(target, command, &written, env);
                }
            }
            Statement::Insert {
                table,
                columns,
                rows,
                upsert,
                rest,
            } => {
                self.scan_query(rows, env, cases, &[]);
                rest.iter().for_each(|x| self.scan_expr(x, env, cases));
                for target in self.db.library.relations(table, &env.path) {
                    self.insert(target, (columns, rows), upsert.as_ref(), env, cases);
                }
            }
        }
    }

    fn insert(
        &mut self,
        target: &'a Relation,
        (columns, rows): (&[Name], &Query),
        upsert: Option<&(Vec<Name>, Vec<Name>)>,
        env: &Env<'a>,
        cases: &[Case],
    ) {
        let row = self.bind(Some(target));
        let all = self.columns(row).unwrap_or_default();
        let columns = if columns.is_empty() { &all } else { columns };
        let cases = product(cases, &self.derive(rows, (row, columns), env));
        let written = Written {
            existing: None,
            new: Some((row, &cases)),
            columns: Some(columns),
        };
        self.write(target, Command::Insert, &written, env);
        if let Some((key, assigned)) = upsert {
            // The row in the way is of the same tenant only if the key says so.
            let same = self.db.tenancy.of(target).is_some_and(|table| {
                !self
                    .db
                    .keeps_tenant(table, Command::Update, |c| key.iter().any(|k| &**k == c))
            });
            let written = Written {
                existing: written.new.filter(|_| same),
                new: None,
                columns: Some(assigned),
            };
            self.write(target, Command::Update, &written, env);
        }
    }

    pub(super) fn write(
        &mut self,
        target: &'a Relation,
        command: Command,
        written: &Written,
        env: &Env<'a>,
    ) {
        if !self.may(target, command.into(), env) {
            return;
        }
        self.hooks(target, command, env);
        if target.kind == RelationKind::View {
            return self.follow(env, |eval| eval.write_through(target, command, env));
        }
        let table = self.db.tenancy.of(target);
        let Some(table) = table.filter(|table| table.commands().contains(&command)) else {
            return;
        };
        let given = |name: &str| {
            written
                .columns
                .is_none_or(|all| all.iter().any(|c| &**c == name))
        };
        for gate in Gate::of(target, command) {
            if self.admitted(gate, env) == Verdict::Denied {
                return;
            }
            let held = self.is_confined(gate, env)
                || match gate.side {
                    Side::Existing => self.shows(written.existing, command),
                    Side::New => {
                        self.shows(written.new, command)
                            || (env.detached.is_none()
                                && self.db.keeps_tenant(table, command, given))
                    }
                };
            if !held {
                return self.leak(gate, env);
            }
        }
    }

    fn write_through(&mut self, view: &'a Relation, command: Command, env: &Env<'a>) {
        let replaced = (self.db.rules(view).iter()).any(|r| r.instead && r.command == command)
            || (view.triggers.iter()).any(|t| t.for_each_row && fires(t, command));
        let Some(rule) = self.db.view_rule(view).filter(|r| r.updatable && !replaced) else {
            return;
        };
        let inside = self.inside_view(view, &rule.definition, env);
        let query = self.db.library.query(&rule.definition);
        if let ([select], []) = (&query.branches[..], &query.effects[..])
            && let selection = self.select(select, &inside)
            && let [(row, Bound::Relations(targets))] = &selection.sources[..]
        {
            let shown = select.outputs.iter().filter_map(|output| match output {
                Output::Value(_, Expr::Name(name)) => name.last().cloned(),
                _ => None,
            });
            let filtered = Some((*row, &selection.cases[..]));
            let written = Written {
                existing: filtered,
                new: filtered.filter(|_| view.option("check_option").is_some()),
                columns: Some(&shown.collect::<Vec<_>>()),
            };
            for target in targets {
                self.write(target, command, &written, &inside);
            }
        } else {
            let catalog = &self.db.snapshot.catalog;
            for target in view.reads.iter().filter_map(|&oid| catalog.relation(oid)) {
                self.write(target, command, &Written::default(), &inside);
            }
        }
    }

    /// Runs the rules and triggers that `command` on `relation` sets off.
    pub(super) fn hooks(&mut self, relation: &'a Relation, command: Command, env: &Env<'a>) {
        if self
            .running
            .iter()
            .filter(|&&oid| oid == relation.oid)
            .count()
            > 1
        {
            return;
        }
        self.running.push(relation.oid);
        for rule in self
            .db
            .rules(relation)
            .iter()
            .filter(|r| r.command == command)
        {
            let mut inside = self.inside_rule(Door::Rule(relation, rule), &relation.owner, env);
            let (records, case) = self.records(relation, !rule.instead);
            inside.records = records;
            let actions = self.db.library.rule(&rule.definition);
            self.run(&actions, starting(&[case]), inside, true);
        }
        for trigger in relation.triggers.iter().filter(|t| fires(t, command)) {
            if let Some(function) = self.db.library.function(trigger.function) {
                // A row that the trigger takes over never meets the policies.
                let diverts = self.db.library.mentions(&function.source).returns_null;
                let (records, case) = self.records(relation, !(trigger.before && diverts));
                self.scan_body(function, &[], records, env, &[case]);
            }
        }
        let catalog = &self.db.snapshot.catalog;
        for part in relation
            .children
            .iter()
            .filter_map(|&oid| catalog.relation(oid))
        {
            if part.triggers.iter().any(|t| !t.inherited) || !part.children.is_empty() {
                self.hooks(part, command, env);
            }
        }
        self.running.pop();
    }

    /// Runs `trigger` as a foreign key's action does: as the owner of `table`.
    pub(super) fn cascade(&mut self, table: &'a Relation, trigger: &Trigger, env: &Env<'a>) {
        if let Some(function) = self.db.library.function(trigger.function) {
            let mut inside = self.inside_rule(Door::Function(function), &table.owner, env);
            inside.user = inside.rights.clone();
            inside.unforced = trigger.before;
            let (records, case) = self.records(table, true);
            self.scan_body(function, &[], records, &inside, &[case]);
        }
    }

    /// `OLD` and `NEW`. A tenant table's policies, which are judged on their own, vouch for them.
    fn records(
        &mut self,
        relation: &'a Relation,
        new_is_checked: bool,
    ) -> (Vec<(Name, usize)>, Case) {
        let [old, new] = [(); 2].map(|()| self.bind(Some(relation)));
        let vouched = [Some(old), new_is_checked.then_some(new)]
            .into_iter()
            .flatten();
        let vouched = vouched.filter(|_| self.db.tenancy.of(relation).is_some());
        let records = vec![("old".into(), old), ("new".into(), new)];
        (records, Case::of(vouched.map(Fact::Own)))
    }
}

fn fires(trigger: &Trigger, command: Command) -> bool {
    trigger.enabled
        && match command {
            Command::Insert => trigger.on_insert,
            Command::Update => trigger.on_update,
            _ => trigger.on_delete,
        }
}
