use std::fmt;

use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::Rule;
use crate::catalog::Relation;

/// How much a finding matters. The greater is the worse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    /// Chosen on purpose, or harmless.
    Info,
    /// Slow, fragile, or one step from a hole.
    Warning,
    /// Another tenant's rows can be read or changed, or that cannot be ruled out.
    Error,
}

/// One thing that the audit found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub(crate) rule: Rule,
    pub(crate) severity: Severity,
    pub(crate) object: String,
    table: Option<String>,
    pub(crate) message: String,
    fix: Option<String>,
}

impl Finding {
    /// The rule's name, such as `rls-disabled`. It stays the same in every release.
    #[must_use]
    pub fn rule(&self) -> &'static str {
        self.rule.name()
    }

    /// How much it matters.
    #[must_use]
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// What it is about, unquoted: a role, `schema.table`, `schema.table.part` for a policy, key,
    /// index or rule, or `schema.function(arguments)`.
    #[must_use]
    pub fn object(&self) -> &str {
        &self.object
    }

    /// The table or view that the object is, or is a part of.
    #[must_use]
    pub fn table(&self) -> Option<&str> {
        self.table.as_deref()
    }

    /// What could happen, in one sentence.
    #[must_use]
    pub fn message(&self) -> &str {
        &self.message
    }

    /// SQL that ends it, where there is such SQL. Run it in one transaction.
    #[must_use]
    pub fn fix(&self) -> Option<&str> {
        self.fix.as_deref()
    }

    pub(crate) fn new(rule: Rule, object: impl Into<String>, message: impl Into<String>) -> Self {
        Self {
            rule,
            severity: rule.severity(),
            object: object.into(),
            table: None,
            message: message.into(),
            fix: None,
        }
    }

    pub(crate) fn on(rule: Rule, table: &Relation, message: impl Into<String>) -> Self {
        Self {
            table: Some(label(table)),
            ..Self::new(rule, label(table), message)
        }
    }

    /// Narrows the object to one policy, key, index or rule of its table.
    pub(crate) fn part(mut self, name: &str) -> Self {
        self.object = format!("{}.{name}", self.object);
        self
    }

    pub(crate) fn rated(mut self, severity: Severity) -> Self {
        self.severity = severity;
        self
    }

    pub(crate) fn fixed_by(mut self, statements: impl IntoIterator<Item = String>) -> Self {
        let statements: Vec<String> = statements.into_iter().map(|sql| sql + ";").collect();
        self.fix = (!statements.is_empty()).then(|| statements.join("\n"));
        self
    }
}

/// A relation's name as reports give it.
pub(crate) fn label(relation: &Relation) -> String {
    format!("{}.{}", relation.schema, relation.name)
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Error => "error",
        })
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (severity, rule) = (self.severity, self.rule());
        write!(f, "{severity}[{rule}] {}: {}", self.object, self.message)
    }
}

impl Serialize for Finding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Finding", 5)?;
        fields.serialize_field("rule", self.rule())?;
        fields.serialize_field("severity", &self.severity.to_string())?;
        fields.serialize_field("object", &self.object)?;
        fields.serialize_field("message", &self.message)?;
        fields.serialize_field("fix", &self.fix)?;
        fields.end()
    }
}
