/// A kind of statement that a [`Policy`] applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Command {
    /// `SELECT`, and the rows that any other statement reads or returns.
    Select,
    /// `INSERT`.
    Insert,
    /// `UPDATE`.
    Update,
    /// `DELETE`.
    Delete,
}

/// A rule about who may reach which rows inside a tenant. No rule can reach past the tenant.
///
/// Conditions are SQL expressions over the table's columns. `{name}` stands for the value that
/// `.with("name", ..)` gave, as `text`, and is NULL if none was given.
///
/// ```
/// use tenant_core::schema::{Command, Policy, Table};
///
/// let posts = Table::new("posts")
///     .policy(Policy::permissive("published").command(Command::Select).using("published"))
///     .policy(Policy::permissive("authors").using("author_id = {user_id}::bigint"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use = "pass it to `Table::policy`"]
pub struct Policy {
    pub(super) name: String,
    pub(super) permissive: bool,
    pub(super) commands: Vec<Command>,
    pub(super) using: Option<String>,
    pub(super) check: Option<String>,
}

impl Policy {
    /// A policy that grants. Once a table has one, whatever none of them grants is denied.
    ///
    /// In the database it is called `tenant_<name>`.
    pub fn permissive(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            permissive: true,
            commands: Vec::new(),
            using: None,
            check: None,
        }
    }

    /// A policy that takes away: every row must pass it, whatever the other policies grant.
    pub fn restrictive(name: impl Into<String>) -> Self {
        Self {
            permissive: false,
            ..Self::permissive(name)
        }
    }

    /// Applies the policy to `command`. Call it once for each. Default: all four.
    pub fn command(mut self, command: Command) -> Self {
        if let Err(position) = self.commands.binary_search(&command) {
            self.commands.insert(position, command);
        }
        self
    }

    /// The condition on existing rows. Those that fail it are not seen, updated or deleted.
    pub fn using(mut self, condition: impl Into<String>) -> Self {
        self.using = Some(condition.into());
        self
    }

    /// The condition on written rows, where failing is an error. Default: that of `using`.
    pub fn check(mut self, condition: impl Into<String>) -> Self {
        self.check = Some(condition.into());
        self
    }
}

/// The row that a row with no tenant column takes its tenant from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use = "pass it to `Table::through`"]
pub struct Parent {
    pub(super) table: String,
    pub(super) schema: Option<String>,
    pub(super) key: String,
    pub(super) references: String,
}

impl Parent {
    /// The row of `table` that the foreign key on the column `key` points at.
    pub fn new(table: impl Into<String>, key: impl Into<String>) -> Self {
        Self {
            table: table.into(),
            schema: None,
            key: key.into(),
            references: "id".to_owned(),
        }
    }

    /// The parent table's schema. Default: that of the child.
    pub fn schema(mut self, schema: impl Into<String>) -> Self {
        self.schema = Some(schema.into());
        self
    }

    /// The parent's column that the key points at. Default: `id`.
    pub fn references(mut self, column: impl Into<String>) -> Self {
        self.references = column.into();
        self
    }
}
