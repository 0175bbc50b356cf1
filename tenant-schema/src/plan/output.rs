//! A finished plan, and its forms as text.

use tenant_core::quote::{comment, set_local};

use super::joins::Join;
use super::step::{Step, Steps, Work};
use super::{Options, Tenancy};
use tenant_core::schema::sql::{self, citus};

/// The SQL between a database and a declaration, and its reverse.
///
/// The same catalog and declaration always give the same text.
#[derive(Clone, Debug)]
pub struct Plan {
    up: Vec<Part>,
    down: Option<Part>,
    abandon: Option<Part>,
    done: Option<String>,
    notes: Vec<String>,
    unmarked: bool,
    joins: Vec<Join>,
}

/// SQL that is sent to the server in one piece.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Part {
    /// One or more statements, with no `BEGIN` or `COMMIT` of their own.
    pub sql: String,
    /// Whether it must run inside a transaction. If not, it must run outside any.
    pub in_transaction: bool,
}

impl Plan {
    pub(super) fn new(steps: Steps, tenancy: &Tenancy<'_>) -> Self {
        let transaction = |sections: Vec<String>| {
            (!sections.is_empty()).then(|| Part::transaction(&sections, tenancy))
        };
        let backwards = |of: fn(&Step) -> &Vec<String>| {
            let steps = steps.list.iter().rev();
            transaction(
                steps
                    .filter_map(|step| section(tenancy, "Undo: ", step, of(step)))
                    .collect(),
            )
        };
        let mut up = ahead(&steps.list, tenancy);
        let last = steps
            .list
            .iter()
            .filter_map(|step| section(tenancy, "", step, &step.up));
        up.extend(transaction(last.collect()));
        if let Some(first) = up.first_mut() {
            let notes = steps
                .notes
                .iter()
                .map(|note| comment(&format!("Note: {note}")) + "\n");
            first.sql.insert_str(0, &notes.collect::<String>());
        }
        Self {
            up,
            down: backwards(|step| &step.down),
            abandon: backwards(|step| &step.abandon),
            done: steps.list.iter().find_map(|step| step.done.clone()),
            notes: steps.notes,
            unmarked: !steps.unmarked.is_empty(),
            joins: steps.joins,
        }
    }

    /// Whether there is no SQL to run.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.up.is_empty()
    }

    /// Whether there is SQL to run, or a protected table that is no longer declared.
    #[must_use]
    pub fn has_drift(&self) -> bool {
        !self.is_empty() || self.unmarked
    }

    /// What the plan leaves alone, or changes for the application: one sentence each.
    #[must_use]
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The SQL, in the order to run it. Only an online plan has more than one part.
    #[must_use]
    pub fn up(&self) -> &[Part] {
        &self.up
    }

    /// The reverse of the whole plan, unless it is empty.
    #[must_use]
    pub fn down(&self) -> Option<&Part> {
        self.down.as_ref()
    }

    /// The SQL as a script with its own `BEGIN` and `COMMIT`. That of an online plan is for `psql`.
    #[must_use]
    pub fn to_sql(&self) -> String {
        let mut sections = Vec::new();
        if self.up.len() > 1 {
            sections.push(FOR_PSQL.to_owned());
            sections.extend(self.done.iter().map(|done| {
                format!("SELECT {done} AS done \\gset\n\\if :done\n\\echo Already applied.\n\\quit\n\\endif\n")
            }));
        }
        sections.extend(self.up.iter().map(Part::script));
        sections.join("\n")
    }

    /// The reverse as a script with its own `BEGIN` and `COMMIT`.
    #[must_use]
    pub fn to_down_sql(&self) -> String {
        self.down.iter().map(Part::script).collect()
    }

    /// Removes what an unfinished online plan left, and does nothing once it is reversed.
    #[doc(hidden)]
    #[must_use]
    pub fn abandon(&self) -> Option<&Part> {
        self.abandon.as_ref()
    }

    /// An SQL condition that holds once an online plan is applied, if it is unsafe to repeat then.
    #[doc(hidden)]
    #[must_use]
    pub fn done(&self) -> Option<&str> {
        self.done.as_deref()
    }

    /// The schema, table, parent and column of each `joinable!` that Diesel will stop printing.
    #[doc(hidden)]
    #[must_use]
    pub fn lost_joins(&self) -> &[[String; 4]] {
        &self.joins
    }
}

const FOR_PSQL: &str = "\
-- Run this with psql, outside any transaction. If it stops, run it again: it resumes.
\\set ON_ERROR_STOP on
";

impl Part {
    fn transaction(sections: &[String], tenancy: &Tenancy<'_>) -> Self {
        let mut settings = vec![
            lock_timeout(tenancy.options),
            "SET LOCAL row_security = off".to_owned(),
        ];
        settings.extend(
            tenancy
                .spec
                .is_citus()
                .then(|| citus::SEQUENTIAL.to_owned()),
        );
        let about =
            "Fail rather than wait long for a lock, or see only the rows that a policy shows.";
        let sql = format!(
            "{}\n{}",
            sql::section(tenancy.catalog.server.citus, about, &settings),
            sections.join("\n")
        );
        Self {
            sql,
            in_transaction: true,
        }
    }

    fn script(&self) -> String {
        match self.in_transaction {
            true => format!("BEGIN;\n{}\nCOMMIT;\n", self.sql),
            false => self.sql.clone(),
        }
    }
}

pub(super) fn lock_timeout(options: &Options) -> String {
    // Postgres reads 0 as "wait for ever", and holds no more than an i32.
    let millis = options.lock_timeout.as_millis().clamp(1, i32::MAX as u128);
    set_local("lock_timeout", &format!("{millis}ms"))
}

fn section(
    tenancy: &Tenancy<'_>,
    prefix: &str,
    step: &Step,
    statements: &[String],
) -> Option<String> {
    let title = format!("{prefix}{}", step.title());
    (!statements.is_empty()).then(|| sql::section(tenancy.catalog.server.citus, &title, statements))
}

fn ahead(steps: &[Step], tenancy: &Tenancy<'_>) -> Vec<Part> {
    let (mut parts, mut brief) = (Vec::new(), Vec::new());
    let flush = |brief: &mut Vec<String>| {
        let sections = std::mem::take(brief);
        (!sections.is_empty()).then(|| Part::transaction(&sections, tenancy))
    };
    for step in steps {
        for work in &step.ahead {
            let (Work::Brief(sql) | Work::Scan(sql) | Work::Alone(sql)) = work;
            // A block is a transaction too, so only what runs in one may be wrapped for Citus.
            let in_block = tenancy.catalog.server.citus && !matches!(work, Work::Alone(_));
            let text = sql::section(in_block, &step.title(), std::slice::from_ref(sql));
            let part = match work {
                Work::Brief(_) => {
                    brief.push(text);
                    continue;
                }
                Work::Scan(_) => Part::transaction(&[text], tenancy),
                Work::Alone(_) => Part {
                    sql: text,
                    in_transaction: false,
                },
            };
            parts.extend(flush(&mut brief));
            parts.push(part);
        }
    }
    parts.extend(flush(&mut brief));
    parts
}
