//! Turns what the logic can and cannot prove into findings.

mod citus;
mod doors;
mod fix;
mod foreign_keys;
mod functions;
mod policies;
mod roles;
mod speed;
mod structure;
mod tables;

use std::collections::BTreeMap;
use std::rc::Rc;

use super::database::{Database, Rights};
use super::report::{Finding, Rule};
use crate::catalog::{Command, Oid, Relation};

struct Checks<'d, 'a> {
    db: &'d Database<'a>,
    role: Rc<Rights>,
    findings: Vec<Finding>,
    /// The functions that the planner may cache, and the tables and views that rely on each.
    cacheable: BTreeMap<Oid, Vec<String>>,
}

pub(super) fn run(db: &Database) -> Vec<Finding> {
    let intent = db.intent;
    let mut checks = Checks::new(db, &intent.role);
    checks.attributes();
    checks.presets();
    if db.tenancy.all().is_empty() {
        let message = format!(
            "no table has the column {} or a policy on the setting {}, so nothing was audited: \
             name the right database, column and setting",
            intent.column, intent.setting
        );
        let database = &db.snapshot.catalog.server.database;
        checks.report(Finding::new(Rule::NoTenantTable, database, message));
        return checks.findings;
    }
    // Every way is open to a superuser, and to list them would bury the one that matters.
    if !checks.role.superuser {
        // Show what will remain once the attribute, reported above, is gone.
        db.assume_no_bypass(&intent.role);
        checks.role = db.rights(&intent.role);
        checks.access();
        checks.roles_within_reach();
        checks.functions();
        checks.any_access();
    }
    for &table in db.tenancy.all() {
        checks.structure(table);
        checks.speed(table);
    }
    checks.findings
}

impl<'d, 'a> Checks<'d, 'a> {
    fn new(db: &'d Database<'a>, role: &str) -> Self {
        Self {
            db,
            role: db.rights(role),
            findings: Vec::new(),
            cacheable: BTreeMap::new(),
        }
    }

    /// Every way in which this role's statements reach another tenant's rows.
    fn access(&mut self) {
        for &table in self.db.tenancy.all() {
            self.table(table);
            self.foreign_keys(table);
        }
        self.doors();
    }

    fn report(&mut self, finding: Finding) {
        self.findings.push(finding);
    }

    fn can(&self, relation: &Relation, command: Command) -> bool {
        (self.db.privileges).reaches(&self.role, relation, command.into())
    }
}

/// As in "read, update and delete".
fn verbs(commands: &[Command]) -> String {
    let verb = |command: &Command| match command {
        Command::Select => "read".to_owned(),
        write => write.sql().to_lowercase(),
    };
    list(commands.iter().map(verb).collect())
}

/// Joins words with commas and "and", and only counts those past the first few.
fn list(mut words: Vec<String>) -> String {
    const SHOWN: usize = 4;
    let mut seen = std::collections::HashSet::new();
    words.retain(|word| seen.insert(word.clone()));
    if words.len() > SHOWN + 1 {
        let more = words.split_off(SHOWN).len();
        words.push(format!("{more} more"));
    }
    match words.split_last() {
        Some((last, [])) => last.clone(),
        Some((last, rest)) => format!("{} and {last}", rest.join(", ")),
        None => String::new(),
    }
}
