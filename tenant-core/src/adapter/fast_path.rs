//! Remembers whether the server was proven to apply a scope sent as a parameter.

use std::fmt;
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::{Duration, Instant};

use crate::ErrorKind;

/// How long a lost fast path waits between proofs.
const RETRY: Duration = Duration::from_secs(1);

/// How a statement outside a transaction gets its scope.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// As one more parameter of the statement: one round trip.
    Fast,
    /// In a transaction around the statement: three round trips.
    #[non_exhaustive]
    Transaction {
        /// Why the fast path is not in use.
        reason: String,
    },
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fast => f.write_str("fast: the server applies a scope sent as a parameter"),
            Self::Transaction { reason } => write!(f, "transaction: {reason}"),
        }
    }
}

/// A text value to bind under a domain's type, so that the domain's check applies it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parameter {
    /// The domain's OID.
    pub oid: u32,
    /// The value.
    pub value: String,
}

/// The OIDs of the two generated domains.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Domains {
    pub(super) scope: u32,
    pub(super) context: u32,
}

impl Domains {
    /// Turns settings, the tenant's first, into parameters.
    pub(super) fn parameters(self, settings: Vec<(String, String)>) -> Vec<Parameter> {
        let parameter = |(position, (name, value)): (usize, (String, String))| match position {
            0 => Parameter {
                oid: self.scope,
                value,
            },
            _ => Parameter {
                oid: self.context,
                value: format!("{name}={value}"),
            },
        };
        settings.into_iter().enumerate().map(parameter).collect()
    }
}

/// The domains that were proven to work, or why none were.
pub(super) type Proof = Result<Domains, String>;

pub(super) struct FastPath(RwLock<State>);

struct State {
    proof: Proof,
    /// Set from when a working fast path fails until it is proven again.
    retry_at: Option<Instant>,
}

impl FastPath {
    pub(super) fn new(proof: Proof) -> Self {
        let retry_at = None;
        let path = Self(RwLock::new(State { proof, retry_at }));
        path.log();
        path
    }

    pub(super) fn domains(&self) -> Option<Domains> {
        self.read().proof.as_ref().ok().copied()
    }

    pub(super) fn mode(&self) -> Mode {
        match self.read().proof.clone() {
            Ok(_) => Mode::Fast,
            Err(reason) => Mode::Transaction { reason },
        }
    }

    /// Turns the fast path off if a statement's failure suggests that a domain has changed.
    pub(super) fn observe(&self, sent: &[Parameter], kind: ErrorKind, message: &str) {
        let lost_tenant =
            kind == ErrorKind::NoTenant && sent.first().is_some_and(|p| !p.value.is_empty());
        let mut numbers = message.split(|c: char| !c.is_ascii_digit());
        let lost_domain = numbers.any(|n| sent.iter().any(|p| n.parse() == Ok(p.oid)));
        if lost_tenant || lost_domain {
            *self.write() = State {
                proof: Err("a statement failed as if the scope domain had changed".to_owned()),
                retry_at: Some(Instant::now()),
            };
            self.log();
        }
    }

    /// Whether the caller should prove the fast path again. Says yes to one caller at a time.
    pub(super) fn claim_retry(&self) -> bool {
        let is_due = |state: &State| state.retry_at.is_some_and(|at| at <= Instant::now());
        if !is_due(&self.read()) {
            return false;
        }
        let mut state = self.write();
        let claimed = is_due(&state);
        if claimed {
            state.retry_at = Some(Instant::now() + RETRY);
        }
        claimed
    }

    pub(super) fn record(&self, proof: Proof) {
        let mut state = self.write();
        let changed = state.proof != proof;
        state.retry_at = proof.is_err().then(|| Instant::now() + RETRY);
        state.proof = proof;
        drop(state);
        if changed {
            self.log();
        }
    }

    fn log(&self) {
        tracing::info!(target: "tenant", mode = %self.mode(), "statement mode chosen");
    }

    fn read(&self) -> RwLockReadGuard<'_, State> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, State> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}
