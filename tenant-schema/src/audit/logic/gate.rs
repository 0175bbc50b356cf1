//! Where policies are asked, and what they can answer.

use crate::audit::database::Rights;
use crate::audit::syntax::Name;
use crate::catalog::{Command, Policy, Relation};

/// The rows that a policy's clause is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    /// `USING`.
    Existing,
    /// `WITH CHECK`.
    New,
}

/// One place where policies are asked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gate<'a> {
    pub(crate) table: &'a Relation,
    pub(crate) command: Command,
    pub(crate) side: Side,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// No policy admits any row.
    Denied,
    Confined,
    /// Confined, but for rows that are no tenant's.
    Shared,
    /// This policy admits another tenant's rows.
    Open(Name, Hole),
    /// No policy applies.
    Bypassed,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Hole {
    Always,
    WithoutTenant,
    Setting(Name),
    Unproven(Name),
}

/// A policy as it applies at a gate.
#[derive(Clone, Copy)]
pub(crate) struct Clause<'a> {
    pub(crate) policy: &'a Policy,
    pub(crate) sql: &'a str,
}

impl<'a> Gate<'a> {
    pub(crate) fn new(table: &'a Relation, command: Command, side: Side) -> Self {
        Self {
            table,
            command,
            side,
        }
    }

    /// The gates that a row passes for `command`.
    pub(crate) fn of(table: &'a Relation, command: Command) -> impl Iterator<Item = Self> {
        let sides: &[Side] = match command {
            Command::Insert => &[Side::New],
            Command::Update => &[Side::Existing, Side::New],
            _ => &[Side::Existing],
        };
        sides.iter().map(move |&s| Self::new(table, command, s))
    }

    pub(crate) fn clauses(self, role: &Rights) -> Vec<Clause<'a>> {
        let clause = |policy: &'a Policy| {
            let check = policy.check.as_ref().filter(|_| self.side == Side::New);
            let applies = [Command::All, self.command].contains(&policy.command);
            (applies && role.is_under(policy)).then_some(Clause {
                policy,
                sql: check.or(policy.using.as_ref())?,
            })
        };
        self.table.policies.iter().filter_map(clause).collect()
    }
}

impl Verdict {
    pub(crate) fn holds(&self) -> bool {
        matches!(self, Self::Denied | Self::Confined | Self::Shared)
    }

    /// Keeps the worse of the two, and of two holes the more certain.
    pub(super) fn lower_to(&mut self, other: Self) {
        match (&*self, &other) {
            (Self::Open(_, ours), Self::Open(_, theirs)) if theirs < ours => *self = other,
            (Self::Open(..), _) | (_, Self::Confined) => {}
            _ => *self = other,
        }
    }
}
