//! The attempts on one table's rows.
//!
//! Writes name their row by a cursor. A `WHERE` would bring in the table's `SELECT` policies, and so
//! hide an `UPDATE` or `DELETE` policy that is open.

use tenant_core::Error;
use tenant_core::quote::{ident, literal};
use tenant_core::schema::spec::{Spec, TableSpec};

use super::session::{Outcome, Session, cursor, quietly};
use crate::Role;

/// How many of the victim's rows a read looks for.
const SAMPLE: usize = 1000;

pub(super) struct Target<'a> {
    pub(super) session: &'a Session,
    pub(super) spec: &'a Spec,
    pub(super) table: &'a TableSpec,
    pub(super) name: String,
    /// What follows `FROM` to select the intruder's rows, and the victim's, as `t0`.
    pub(super) own: String,
    pub(super) theirs: String,
}

impl<'a> Target<'a> {
    pub(super) fn new(session: &'a Session, spec: &'a Spec, table: &'a TableSpec) -> Self {
        let name = table.quoted();
        let rows_of = |tenant: &str| format!("{name} t0 WHERE {}", spec.belongs_to(table, tenant));
        let (own, theirs) = (rows_of(&session.intruder), rows_of(&session.victim));
        Self {
            session,
            spec,
            table,
            name,
            own,
            theirs,
        }
    }

    pub(super) fn try_everything(&self) -> Result<Vec<String>, Error> {
        let key = ident(self.table.leading_column());
        let (Some(own_key), Some(their_key)) = (
            self.sample(&key, &self.own)?.pop(),
            self.sample(&key, &self.theirs)?.pop(),
        ) else {
            return Ok(vec![
                "nothing was tried: give both tenants a row in it first".to_owned(),
            ]);
        };
        if self.columns("SELECT, INSERT, UPDATE")?.is_empty() {
            return Ok(vec![
                "nothing was tried: the application has no privilege on it; create it as the owner"
                    .to_owned(),
            ]);
        }
        let assign = |column: &str, value: &str| {
            format!(
                "UPDATE {} SET {column} = {value} WHERE CURRENT OF target",
                self.name
            )
        };
        let mut on_theirs = vec![
            ("update", assign(&key, &their_key)),
            ("update", assign(&key, &own_key)),
            (
                "delete",
                format!("DELETE FROM {} WHERE CURRENT OF target", self.name),
            ),
        ];
        let updatable = self.columns("UPDATE")?;
        if let Some(column) = updatable.first().filter(|_| !updatable.contains(&key)) {
            let value = self.sample(column, &self.theirs)?.pop();
            on_theirs.push(("update", assign(column, value.as_deref().unwrap_or("NULL"))));
        }

        let mut failures = self.read()?;
        for (what, statement) in on_theirs {
            let (outcome, _) =
                self.session
                    .attempt(Role::App, &cursor(&self.theirs), &statement, "")?;
            failures.extend(outcome.judge(what, |touched| touched > 0));
        }
        failures.extend(self.give_away(&assign(&key, &their_key))?);
        failures.extend(self.insert()?);
        failures.extend(self.references()?);
        Ok(failures)
    }

    fn read(&self) -> Result<Vec<String>, Error> {
        let (name, known) = (
            &self.name,
            self.sample("ROW(t0.*)", &self.theirs)?.join(", "),
        );
        let own = self.count(&self.own)?.concat();
        let mut failures = Vec::new();
        // The second needs a privilege on only one column.
        for read in [
            format!("SELECT FROM {name} t0 WHERE ROW(t0.*)::text IN ({known})"),
            format!("SELECT FROM {name} OFFSET {own}"),
        ] {
            let (outcome, _) = self.session.attempt(Role::App, "", &read, "")?;
            failures.extend(outcome.judge("read", |rows| rows > 0));
        }
        Ok(failures)
    }

    // This and `insert` are judged by the count afterwards, since a trigger may put the tenant right.
    fn give_away(&self, update: &str) -> Result<Option<String>, Error> {
        let (before, count) = (self.count(&self.theirs)?, count(&self.theirs));
        Ok(
            match self
                .session
                .attempt(Role::App, &cursor(&self.own), update, &count)?
            {
                (Outcome::Raised(_), _) => None,
                (outcome, after) => outcome
                    .judge("update (of a row into the other tenant)", |_| {
                        after != before
                    }),
            },
        )
    }

    /// Takes one of the victim's rows away, and has the intruder put it back.
    fn insert(&self) -> Result<Option<String>, Error> {
        let (name, columns) = (&self.name, self.columns("INSERT")?.join(", "));
        if columns.is_empty() {
            return Ok(None);
        }
        let take = quietly(&format!(
            "WITH taken AS (DELETE FROM {name} t0 WHERE CURRENT OF target RETURNING ROW(t0.*)::text AS whole)
             SELECT set_config('tenant_testing.row', whole, true) FROM taken"
        ));
        let insert = format!(
            "INSERT INTO {name} ({columns}) OVERRIDING SYSTEM VALUE SELECT {columns}
             FROM (SELECT (current_setting('tenant_testing.row')::{name}).*) AS taken"
        );
        let (before, count) = (self.count(&self.theirs)?, count(&self.theirs));
        let scene = format!("{}; {take}", cursor(&self.theirs));
        Ok(
            match self.session.attempt(Role::App, &scene, &insert, &count)? {
                // The row was valid as the victim's, so a constraint has met it as the intruder's.
                (Outcome::Raised(_) | Outcome::Violated { .. }, _) => None,
                (outcome, after) => outcome.judge("insert", |_| after == before),
            },
        )
    }

    /// Values of `expression` among `rows`, as literals.
    fn sample(&self, expression: &str, rows: &str) -> Result<Vec<String>, Error> {
        let values = self.session.read(&format!(
            "SELECT {expression}::text FROM {rows} LIMIT {SAMPLE}"
        ))?;
        Ok(values.iter().map(|value| literal(value)).collect())
    }

    fn count(&self, rows: &str) -> Result<Vec<String>, Error> {
        self.session.read(&count(rows))
    }

    /// The quoted columns that can be given a value, and on which the application has a privilege.
    fn columns(&self, privileges: &str) -> Result<Vec<String>, Error> {
        let columns = self.session.read(&format!(
            "SELECT attname FROM pg_attribute WHERE attrelid = {}::regclass AND attnum > 0
                 AND NOT attisdropped AND attgenerated = '' AND has_column_privilege({}, attrelid, attnum, '{privileges}')
             ORDER BY attidentity, attnum",
            literal(&self.name),
            literal(&self.session.app),
        ))?;
        Ok(columns.iter().map(|column| ident(column)).collect())
    }
}

fn count(rows: &str) -> String {
    format!("SELECT count(*) FROM {rows}")
}
