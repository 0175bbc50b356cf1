//! The SQL that creates one index, at once or concurrently.

use tenant_core::quote::{ident, literal, qualified};
use tenant_core::schema::sql::list;

use super::{constraint_of, deferral, foreign};
use crate::catalog::{Index, Relation, RelationKind};
use crate::plan::step::{Step, Work};
use crate::plan::{online, restore};

pub(super) struct Build<'a> {
    pub(super) table: &'a Relation,
    name: String,
    unique: bool,
    /// What follows the table in `CREATE INDEX`.
    shape: String,
    key: Option<Key>,
    /// Comments, clustering and replica identity, which go when an index is dropped.
    extras: Vec<String>,
}

/// The constraint that owns the index.
struct Key {
    kind: &'static str,
    /// What follows `ADD CONSTRAINT name`, less the deferral.
    definition: String,
    deferral: &'static str,
}

impl<'a> Build<'a> {
    /// A unique one is a constraint, since SeaORM's code generator follows no key to a bare index.
    pub(super) fn new(table: &'a Relation, name: String, columns: &[&str], unique: bool) -> Self {
        let shape = format!("({})", list(columns));
        let key = unique.then(|| Key {
            kind: "UNIQUE",
            definition: format!("UNIQUE {shape}"),
            deferral: "",
        });
        Self {
            table,
            name,
            unique,
            shape,
            key,
            extras: Vec::new(),
        }
    }

    /// `index` again, with the column `first` in front if one is given.
    pub(super) fn like(table: &'a Relation, index: &Index, first: Option<&str>) -> Self {
        let first = first
            .map(|column| format!("{}, ", ident(column)))
            .unwrap_or_default();
        let space = index
            .tablespace
            .iter()
            .map(|name| format!(" TABLESPACE {}", ident(name)));
        let space: String = space.collect();
        let filter: String = index
            .predicate
            .iter()
            .map(|sql| format!(" WHERE {sql}"))
            .collect();
        let (_, keys) = at_bracket(&index.definition);
        let keys = keys.strip_suffix(&filter).unwrap_or(keys);
        let shape = format!(
            "USING {} ({first}{keys}{space}{filter}",
            ident(&index.method)
        );
        let constraint = constraint_of(table, index);
        let key = constraint.map(|key| {
            let (head, columns) = at_bracket(&key.definition);
            let columns = columns.strip_suffix(deferral(key)).unwrap_or(columns);
            let mut definition = format!("{head}({first}{columns}");
            if !index.options.is_empty() {
                definition += &format!(" WITH ({})", options(&index.options));
            }
            if !space.is_empty() {
                definition += &format!(" USING INDEX{space}");
            }
            let kind = if index.primary {
                "PRIMARY KEY"
            } else {
                "UNIQUE"
            };
            Key {
                kind,
                definition,
                deferral: deferral(key),
            }
        });
        let alter = |action: &str| {
            format!(
                "ALTER TABLE {} {action} {}",
                table.quoted(),
                ident(&index.name)
            )
        };
        let object = format!("INDEX {}", qualified(&table.schema, &index.name));
        let extras = [
            restore::comment(&object, &index.comment),
            constraint.and_then(|key| foreign::comment(table, key)),
            index.clustered.then(|| alter("CLUSTER ON")),
            index
                .replica_identity
                .then(|| alter("REPLICA IDENTITY USING INDEX")),
        ];
        Self {
            table,
            name: index.name.clone(),
            unique: index.unique,
            shape: restore::exact(&shape),
            key,
            extras: extras.into_iter().flatten().collect(),
        }
    }

    pub(super) fn quoted(&self) -> String {
        qualified(&self.table.schema, &self.name)
    }

    fn create_index(&self, how: &str, name: &str) -> String {
        let unique = if self.unique { "UNIQUE " } else { "" };
        format!(
            "CREATE {unique}INDEX {how}{} ON {} {}",
            ident(name),
            self.table.quoted(),
            self.shape
        )
    }

    /// On a partitioned table this adopts the matching indexes that its partitions have.
    pub(super) fn create(&self) -> Vec<String> {
        let create = match &self.key {
            Some(key) => foreign::add(
                self.table,
                &self.name,
                &(key.definition.clone() + key.deferral),
            ),
            None => self.create_index("", &self.name),
        };
        [create]
            .into_iter()
            .chain(self.extras.iter().cloned())
            .collect()
    }

    pub(super) fn drop(&self) -> String {
        match self.key {
            Some(_) => foreign::drop(self.table, &self.name),
            None => format!("DROP INDEX {}", self.quoted()),
        }
    }

    /// Has `step` create it: in an online plan, concurrently and under a temporary name.
    pub(super) fn add_to(&self, step: &mut Step, online: bool) {
        if !online || self.table.kind == RelationKind::PartitionedTable {
            step.up
                .extend(restore::if_present(self.table, self.create()));
            return;
        }
        let temporary = online::temporary(&self.name);
        let index = qualified(&self.table.schema, &temporary);
        let broken = format!(
            "EXISTS (SELECT FROM pg_catalog.pg_index WHERE indexrelid = {} AND NOT indisvalid)",
            restore::oid_of(&index)
        );
        // Diesel resumes after the first of these three, so the third must notice what it missed.
        let stop =
            format!("an earlier build failed: run REINDEX INDEX CONCURRENTLY {index}, then resume");
        step.ahead.extend([
            Work::Brief(restore::when(&broken, &[format!("DROP INDEX {index}")])),
            Work::Alone(self.create_index("CONCURRENTLY IF NOT EXISTS ", &temporary)),
            Work::Brief(restore::when(
                &broken,
                &[format!(
                    "RAISE EXCEPTION USING MESSAGE = {}",
                    literal(&stop)
                )],
            )),
        ]);
        step.abandon.push(format!("DROP INDEX IF EXISTS {index}"));
        step.up.push(format!(
            "ALTER INDEX {index} RENAME TO {}",
            ident(&self.name)
        ));
        step.up.extend(self.key.iter().map(|key| {
            let using = format!(
                "{} USING INDEX {}{}",
                key.kind,
                ident(&self.name),
                key.deferral
            );
            foreign::add(self.table, &self.name, &using)
        }));
        step.up.extend(self.extras.iter().cloned());
    }
}

/// What comes before and after the first `(` that is not in a quoted name.
fn at_bracket(definition: &str) -> (&str, &str) {
    let mut quoted = false;
    let opens = |c| {
        quoted ^= c == '"';
        c == '(' && !quoted
    };
    definition.split_once(opens).unwrap_or((definition, ""))
}

/// Storage options, given as `name=value`, as `WITH (..)` and `SET (..)` take them.
pub(in crate::plan) fn options(options: &[String]) -> String {
    let pairs = options.iter().filter_map(|option| option.split_once('='));
    let quoted = pairs.map(|(name, value)| format!("{} = {}", ident(name), literal(value)));
    quoted.collect::<Vec<_>>().join(", ")
}
