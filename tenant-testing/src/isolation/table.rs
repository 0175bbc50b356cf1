//! The attempts on one table.
//!
//! Writes name their row by a cursor. A `WHERE` would bring in the table's `SELECT` policies, and so
//! hide an `UPDATE` or `DELETE` policy that is open.

use tenant_core::Error;
use tenant_core::quote::{ident, literal};
use tenant_core::schema::spec::{Spec, TableSpec};

use super::session::{Outcome, Session};
use crate::Role;

/// How many of the victim's rows a read looks for.
const SAMPLE: usize = 1000;
/// Turns off foreign keys and triggers, to remove a row and nothing else.
const QUIETLY: &str = "SET LOCAL session_replication_role = replica";

pub(super) struct Target<'a> {
    session: &'a Session,
    spec: &'a Spec,
    table: &'a TableSpec,
    name: String,
}

impl<'a> Target<'a> {
    pub(super) fn new(session: &'a Session, spec: &'a Spec, table: &'a TableSpec) -> Self {
        let name = table.quoted();
        Self {
            session,
            spec,
            table,
            name,
        }
    }

    pub(super) fn attack(&self) -> Result<Vec<String>, Error> {
        let Self { session, name, .. } = self;
        let (own, theirs) = (
            self.rows_of(&session.intruder),
            self.rows_of(&session.victim),
        );
        let column = ident(self.table.leading_column());
        let sample = |what: &str, rows: &str| {
            session.read(&format!("SELECT {what}::text FROM {rows} LIMIT {SAMPLE}"))
        };
        let their_rows: Vec<String> = sample("ROW(t0.*)", &theirs)?
            .iter()
            .map(|row| literal(row))
            .collect();
        let (own_keys, their_keys) = (sample(&column, &own)?, sample(&column, &theirs)?);
        let (Some(own_key), Some(their_key)) = (own_keys.first(), their_keys.first()) else {
            return Ok(vec![
                "nothing was tried: give both tenants a row in it first".to_owned(),
            ]);
        };

        let (at_own, at_theirs) = (cursor(&own), cursor(&theirs));
        let assign = |key: &str| {
            format!(
                "UPDATE {name} SET {column} = {} WHERE CURRENT OF target",
                literal(key)
            )
        };
        let read = format!(
            "SELECT FROM {name} t0 WHERE ROW(t0.*)::text IN ({})",
            their_rows.join(", ")
        );
        let delete = format!("DELETE FROM {name} WHERE CURRENT OF target");
        let mut failures = Vec::new();
        for (what, scene, statement) in [
            ("read", "", read),
            ("update", &at_theirs, assign(their_key)),
            ("update", &at_theirs, assign(own_key)),
            ("delete", &at_theirs, delete),
        ] {
            let (outcome, _) = session.attempt(Role::App, scene, &statement, "")?;
            failures.extend(judge(what, outcome, |touched| touched > 0));
        }

        // These two are judged by the count afterwards: a trigger may have put the tenant right.
        let count = format!("SELECT count(*) FROM {theirs}");
        let before = session.read(&count)?;
        let (outcome, after) = session.attempt(Role::App, &at_own, &assign(their_key), &count)?;
        failures.extend(judge(
            "update (of a row into the other tenant)",
            outcome,
            |_| after != before,
        ));
        let (scene, insert) = self.reinsert(&theirs)?;
        let (outcome, after) = session.attempt(Role::App, &scene, &insert, &count)?;
        failures.extend(judge("insert", outcome, |_| after == before));

        failures.extend(self.references(&at_own)?);
        Ok(failures)
    }

    fn rows_of(&self, tenant: &str) -> String {
        format!(
            "{} t0 WHERE {}",
            self.name,
            self.spec.belongs_to(self.table, tenant)
        )
    }

    /// The scene that takes one of `rows` away, and the statement that puts it back.
    fn reinsert(&self, rows: &str) -> Result<(String, String), Error> {
        let name = &self.name;
        let columns = self.session.read(&format!(
            "SELECT attname FROM pg_attribute WHERE attrelid = {}::regclass
             AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum",
            literal(name)
        ))?;
        let columns = columns
            .iter()
            .map(|column| ident(column))
            .collect::<Vec<_>>()
            .join(", ");
        let scene = format!(
            "{}; {QUIETLY}; WITH taken AS (DELETE FROM {name} t0 WHERE CURRENT OF target RETURNING ROW(t0.*)::text AS whole)
             SELECT set_config('tenant_testing.row', whole, true) FROM taken;
             SET LOCAL session_replication_role = DEFAULT",
            cursor(rows)
        );
        let insert = format!(
            "INSERT INTO {name} ({columns}) OVERRIDING SYSTEM VALUE SELECT {columns}
             FROM (SELECT (current_setting('tenant_testing.row')::{name}).*) AS taken"
        );
        Ok((scene, insert))
    }

    /// Points one of the intruder's rows at the victim's, through each key to a scoped table.
    fn references(&self, at_own: &str) -> Result<Vec<String>, Error> {
        let Self {
            session,
            spec,
            name,
            ..
        } = self;
        let mut failures = Vec::new();
        let scoped: Vec<String> = spec
            .tables
            .iter()
            .map(|table| literal(&table.quoted()))
            .collect();
        let keys = session.read(&format!(
            "SELECT conname, array_position(ARRAY[{scoped}]::regclass[], confrelid::regclass) - 1,
                 string_agg(quote_ident(own.attname), ', ' ORDER BY place),
                 string_agg(quote_ident(theirs.attname), ', ' ORDER BY place)
             FROM pg_constraint, unnest(conkey, confkey) WITH ORDINALITY AS pair (key, target, place),
                 pg_attribute own, pg_attribute theirs
             WHERE conrelid = {}::regclass AND confrelid = ANY (ARRAY[{scoped}]::regclass[])
                 AND (own.attrelid, own.attnum, theirs.attrelid, theirs.attnum) = (conrelid, key, confrelid, target)
                 AND own.attname IS DISTINCT FROM {}
             GROUP BY conname, confrelid ORDER BY conname",
            literal(name),
            self.table.column().map_or("NULL".to_owned(), literal),
            scoped = scoped.join(", "),
        ))?;
        for [key, parent, columns, targets] in keys.as_chunks().0 {
            let Some(parent) = parent.parse().ok().and_then(|n: usize| spec.tables.get(n)) else {
                continue;
            };
            let parent = Self::new(session, spec, parent);
            // Where tenants number their rows apart, a key that both use is no way across.
            let value = session.read(&format!(
                "SELECT {targets} FROM {} AND ({targets}) IS NOT NULL EXCEPT SELECT {targets} FROM {} LIMIT 1",
                parent.rows_of(&session.victim),
                parent.rows_of(&session.intruder)
            ))?;
            if value.is_empty() {
                continue;
            }
            let value: Vec<String> = value.iter().map(|part| literal(part)).collect();
            let point = format!(
                "UPDATE {name} SET ({columns}) = ROW({}) WHERE CURRENT OF target",
                value.join(", ")
            );
            let (mut outcome, _) = session.attempt(Role::App, at_own, &point, "")?;
            // A policy inside the tenant hid the row from this context. Keys ignore policies.
            if matches!(outcome, Outcome::Touched(0)) && self.table.column().is_some() {
                (outcome, _) = session.attempt(Role::Admin, at_own, &point, "")?;
            }
            if !matches!(outcome, Outcome::Violated) {
                failures.extend(judge(
                    &format!("reference (by {key})"),
                    outcome,
                    |touched| touched > 0,
                ));
            }
        }
        Ok(failures)
    }
}

fn cursor(rows: &str) -> String {
    format!("DECLARE target CURSOR FOR SELECT FROM {rows} FOR UPDATE OF t0; MOVE target")
}

fn judge(what: &str, outcome: Outcome, got_through: impl Fn(u64) -> bool) -> Option<String> {
    match outcome {
        Outcome::Refused => None,
        Outcome::Touched(rows) if !got_through(rows) => None,
        Outcome::Failed(message) => Some(format!(
            "a cross-tenant {what} could not be tried: {message}"
        )),
        Outcome::Touched(_) | Outcome::Violated => {
            Some(format!("a cross-tenant {what} got through"))
        }
    }
}
