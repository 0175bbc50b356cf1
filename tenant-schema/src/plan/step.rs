//! What a plan is made of.

use super::joins::Join;
use crate::catalog::{Oid, Relation};

/// One change with its reverse. Statements carry no closing semicolon.
#[derive(Debug, Default)]
pub(super) struct Step {
    /// The declared table or view that it is for; `None` for a helper.
    #[cfg_attr(not(feature = "audit"), allow(dead_code))]
    pub(super) relation: Option<Oid>,
    /// What it changes, as `schema.name`.
    pub(super) object: String,
    pub(super) about: String,
    /// Work ahead of the last transaction. Only online plans have any.
    pub(super) ahead: Vec<Work>,
    pub(super) up: Vec<String>,
    pub(super) down: Vec<String>,
    /// Removes what `ahead` left, if anything.
    pub(super) abandon: Vec<String>,
    /// A condition that holds once the last transaction has committed, and not before.
    pub(super) done: Option<String>,
}

/// One statement of an online plan, safe to run again.
#[derive(Debug)]
pub(super) enum Work {
    /// Reads no rows, so it may share a transaction and its locks with its neighbours.
    Brief(String),
    /// Reads a whole table, in a transaction of its own.
    Scan(String),
    /// Runs outside any transaction.
    Alone(String),
}

#[derive(Debug, Default)]
pub(super) struct Steps {
    pub(super) list: Vec<Step>,
    pub(super) notes: Vec<String>,
    /// Tables that are protected but no longer declared.
    pub(super) unmarked: Vec<Oid>,
    pub(super) joins: Vec<Join>,
}

impl Step {
    pub(super) fn on(relation: &Relation, about: impl Into<String>) -> Self {
        Self {
            relation: Some(relation.oid),
            object: label(relation),
            about: about.into(),
            ..Self::default()
        }
    }

    pub(super) fn title(&self) -> String {
        format!("{}: {}", self.object, self.about)
    }

    /// In an online plan, moves `up` ahead of the last transaction.
    pub(super) fn early(mut self, online: bool, work: fn(String) -> Work) -> Self {
        if online {
            self.ahead.extend(self.up.drain(..).map(work));
        }
        self
    }
}

impl Steps {
    /// Adds `step` unless it does nothing.
    pub(super) fn push(&mut self, step: Step) {
        if !(step.ahead.is_empty() && step.up.is_empty() && step.down.is_empty()) {
            self.list.push(step);
        }
    }

    pub(super) fn note(&mut self, relation: &Relation, text: impl AsRef<str>) {
        self.notes
            .push(format!("{}: {}", label(relation), text.as_ref()));
    }
}

/// A relation's name for people to read.
pub(super) fn label(relation: &Relation) -> String {
    format!("{}.{}", relation.schema, relation.name)
}
