//! Follows a statement into the functions that it calls, and into SQL that was not understood.

use super::case::{Case, Row, Term, Value, always, just};
use super::context::{Env, Eval};
use super::state::entering;
use super::write::Written;
use crate::audit::database::Privilege;
use crate::audit::syntax::{Expr, Mentions, Name};
use crate::catalog::{Command, Function};

/// Functions that take SQL, or the name of something to read, as text.
const RUN_SQL: [&str; 7] = [
    "_to_xml",
    "crosstab",
    "connectby",
    "ts_stat",
    "pg_read_file",
    "pg_read_binary_file",
    "lo_import",
];
/// These hold values from the rows of every table.
const STATISTICS: [&str; 4] = [
    "pg_stats",
    "pg_stats_ext",
    "pg_statistic",
    "pg_statistic_ext_data",
];

impl<'a> Eval<'_, 'a> {
    pub(super) fn scan_call(
        &mut self,
        name: &[Name],
        arguments: &[Expr],
        env: &Env<'a>,
        cases: &[Case],
    ) {
        self.scan_builtin(name, env);
        for function in self.callees(name, arguments.len(), env) {
            self.scan_function(function, arguments, env, cases);
        }
    }

    fn scan_builtin(&mut self, name: &[Name], env: &Env<'a>) {
        let name = name.last().map_or("", |name| name);
        if name.starts_with("dblink") {
            self.record(Err("SQL on another connection"), true, env);
        } else if RUN_SQL.iter().any(|part| name.contains(part)) {
            self.unknown("a query or file that is named at run time", env);
        }
    }

    pub(super) fn scan_function(
        &mut self,
        function: &'a Function,
        arguments: &[Expr],
        env: &Env<'a>,
        cases: &[Case],
    ) {
        if env.is_frozen() || self.db.privileges.may_execute(&env.user.role, function) {
            self.scan_body(function, arguments, Vec::new(), env, cases);
        }
    }

    pub(super) fn scan_body(
        &mut self,
        function: &'a Function,
        arguments: &[Expr],
        records: Vec<(Name, Row)>,
        env: &Env<'a>,
        cases: &[Case],
    ) {
        let mut inside = self.inside_function(function, env);
        inside.records = records;
        let mentions = self.db.library.mentions(&function.source);
        if mentions
            .names
            .iter()
            .flatten()
            .any(|name| STATISTICS.contains(&&**name))
        {
            self.unknown("the planner's statistics", &inside);
        }
        let Some(body) = self.db.library.body(function) else {
            let native = matches!(&*function.language, "c" | "internal");
            if !(native && (function.extension.is_some() || !function.security_definer)) {
                self.unknown("code in another language", &inside);
            }
            return;
        };
        // A second round, with nothing known of the arguments, covers all later ones.
        let known = match self.running.iter().filter(|&&f| f == function.oid).count() {
            0 => arguments,
            1 => &[],
            _ => return,
        };
        let mut values: Vec<_> = known.iter().map(|x| self.value(x, env)).collect();
        // The body may yet test the others, so each gets a symbol.
        let any = self.bind(None);
        let symbol = |at: usize| just(Value::Term(Term::Column(any, at.to_string().into())));
        values.extend((known.len()..function.argument_names.len()).map(symbol));
        let states = entering(function, cases, &values);
        self.running.push(function.oid);
        self.run(&body, states, inside, true);
        self.running.pop();
    }

    /// Takes SQL that was not understood to do anything to all that it names.
    pub(super) fn scan_mentions(&mut self, mentions: &Mentions, env: &Env<'a>) {
        if mentions.dynamic {
            self.unknown("SQL that is put together at run time", env);
        }
        let commands = [Command::Insert, Command::Update, Command::Delete];
        let commands = commands
            .into_iter()
            .filter(|c| mentions.has(&c.sql().to_lowercase()));
        for name in &mentions.names {
            for relation in self.db.library.relations(name, &env.path) {
                self.read(relation, None, env);
                for command in commands.clone() {
                    self.write(relation, command, &Written::default(), env);
                }
                if ["alter", "drop", "grant"]
                    .iter()
                    .any(|verb| mentions.has(verb))
                    && self.db.tenancy.of(relation).is_some()
                    && env.rights.role.has(&relation.owner)
                {
                    self.record(Err("a change to a tenant table's definition"), false, env);
                }
                if mentions.has("truncate")
                    && self.db.tenancy.of(relation).is_some()
                    && self.may(relation, Privilege::Truncate, env)
                {
                    self.record(Ok((relation, Privilege::Truncate)), false, env);
                }
            }
        }
        for name in &mentions.calls {
            self.scan_builtin(name, env);
            for function in self.db.library.functions(name, &env.path) {
                self.scan_function(function, &[], env, &always());
            }
        }
    }
}
