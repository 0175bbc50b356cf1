use tenant_core::quote::{self, ident, literal};
use tenant_core::{Error, Scope};
use tenant_schema::Client;

use crate::{Role, TwoTenants};

/// Gives a statement's count of rows or its error as a value, so that the transaction lives on.
const ATTEMPT: &str = "
    CREATE FUNCTION pg_temp.attempt(statement text) RETURNS text LANGUAGE plpgsql AS $$
    DECLARE touched bigint;
    BEGIN
        EXECUTE statement;
        GET DIAGNOSTICS touched = ROW_COUNT;
        RETURN touched;
    EXCEPTION WHEN OTHERS THEN
        RETURN SQLSTATE || ' ' || SQLERRM;
    END $$;
    GRANT EXECUTE ON FUNCTION pg_temp.attempt TO PUBLIC";

/// A superuser's connection that sets a scene, and then acts in it as the application.
pub(super) struct Session {
    admin: Client,
    app: String,
    set_scope: String,
    /// The two tenants' ids, as literals.
    pub(super) intruder: String,
    pub(super) victim: String,
}

pub(super) enum Outcome {
    Touched(u64),
    /// By a policy, or for lack of a privilege.
    Refused,
    /// By a constraint, which Postgres checks only for a row that the policies let through.
    Violated,
    Failed(String),
}

impl Session {
    pub(super) fn open(
        tenants: &TwoTenants,
        intruder: &Scope,
        victim: &Scope,
    ) -> Result<Self, Error> {
        let admin = tenants.db.client(Role::Admin)?;
        admin.execute(ATTEMPT)?;
        let settings = tenants.config().settings(intruder)?;
        let set = settings
            .iter()
            .map(|(name, value)| quote::set_local(name, value));
        let id = |scope: &Scope| {
            literal(
                &scope
                    .tenant_id()
                    .map(ToString::to_string)
                    .unwrap_or_default(),
            )
        };
        Ok(Self {
            admin,
            app: ident(&tenants.db.role_name(Role::App)),
            set_scope: set.collect::<Vec<_>>().join("; "),
            intruder: id(intruder),
            victim: id(victim),
        })
    }

    /// Every value of every row, read past the policies.
    pub(super) fn read(&self, sql: &str) -> Result<Vec<String>, Error> {
        Ok(self
            .admin
            .query(sql)?
            .into_iter()
            .flatten()
            .flatten()
            .collect())
    }

    /// Runs `scene`, then `statement` in the intruder's scope, then `inspect`, and undoes all three.
    pub(super) fn attempt(
        &self,
        role: Role,
        scene: &str,
        statement: &str,
        inspect: &str,
    ) -> Result<(Outcome, Vec<String>), Error> {
        let Self { app, set_scope, .. } = self;
        let role = if role == Role::App {
            app.as_str()
        } else {
            "NONE"
        };
        let run = || -> Result<(String, Vec<String>), Error> {
            self.admin.execute(&format!(
                "BEGIN; SET CONSTRAINTS ALL IMMEDIATE; {set_scope}; {scene}; SET LOCAL ROLE {role}"
            ))?;
            let answer = self.read(&format!("SELECT pg_temp.attempt({})", literal(statement)))?;
            Ok((
                answer.concat(),
                self.read(&format!("RESET ROLE; {inspect}"))?,
            ))
        };
        let result = run();
        self.admin.execute("ROLLBACK")?;
        let (answer, seen) = result?;
        let outcome = match answer.split_once(' ') {
            None => Outcome::Touched(answer.parse().unwrap_or_default()),
            Some(("42501", _)) => Outcome::Refused,
            Some((sqlstate, _)) if sqlstate.starts_with("23") => Outcome::Violated,
            Some((_, message)) => Outcome::Failed(message.to_owned()),
        };
        Ok((outcome, seen))
    }
}
