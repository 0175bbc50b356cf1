//! Findings, and the forms that they are given in.

mod finding;
mod rule;
mod sarif;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fmt;

use serde::Serialize;

pub(super) use finding::label;
pub use finding::{Finding, Severity};
pub(super) use rule::Rule;

/// All that one audit found. It displays as a line for each finding, and a summary.
///
/// It serializes as `{"findings": [{"rule", "severity", "object", "message", "fix"}]}`.
#[derive(Clone, Debug, Serialize)]
#[must_use = "a report with errors is still `Ok`: ask `passed`"]
pub struct Report {
    findings: Vec<Finding>,
    #[serde(skip)]
    role: String,
    #[serde(skip)]
    tables: usize,
}

impl Report {
    pub(super) fn new(mut findings: Vec<Finding>, role: &str, tables: usize) -> Self {
        fn order(f: &Finding) -> impl Ord {
            let group = (f.table().is_some(), f.table().unwrap_or(&f.object));
            (group, Reverse(f.severity), f.rule, &f.object)
        }
        findings.sort_by(|a, b| order(a).cmp(&order(b)));
        let mut seen = HashSet::new();
        findings.retain(|finding| seen.insert((finding.rule, finding.object.clone())));
        Self {
            findings,
            role: role.to_owned(),
            tables,
        }
    }

    /// Those about roles and functions, then each table's together, the worst first.
    #[must_use]
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Whether no finding is an error.
    #[must_use]
    pub fn passed(&self) -> bool {
        self.count(Severity::Error) == 0
    }

    /// How many findings have exactly this severity.
    #[must_use]
    pub fn count(&self, severity: Severity) -> usize {
        let findings = self.findings.iter();
        findings.filter(|f| f.severity == severity).count()
    }

    /// One line for people: what was audited, and how much was found.
    #[must_use]
    pub fn summary(&self) -> String {
        let some = |count: usize, what: &str| match count {
            1 => format!("1 {what}"),
            _ => format!("{count} {what}s"),
        };
        format!(
            "{} audited as {}: {}, {}, {}",
            some(self.tables, "tenant table"),
            self.role,
            some(self.count(Severity::Error), "error"),
            some(self.count(Severity::Warning), "warning"),
            some(self.count(Severity::Info), "note"),
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for finding in &self.findings {
            writeln!(f, "{finding}")?;
        }
        f.write_str(&self.summary())
    }
}
