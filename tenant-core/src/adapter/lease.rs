use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::fast_path::FastPath;
use super::{Adapter, Parameter};
use crate::{Error, ErrorKind};

// Postgres answers the COMMIT of an aborted transaction with success. It refuses a SAVEPOINT there,
// and also outside a transaction, so sending one first tells the truth at no extra round trip.
const CHECKED_COMMIT: &str = "SAVEPOINT tenant_commit; COMMIT";

/// A connection on which statements run under one scope.
///
/// Either a transaction is open with the scope set, or the one statement that it was leased for
/// must bind the parameters from [`parts`](Self::parts) after its own. End it with
/// [`finish`](Self::finish); dropped instead, it rolls back.
#[must_use = "call `finish`, or the work is rolled back"]
pub struct Lease<A: Adapter> {
    // `None` only while the lease is being dropped.
    adapter: Option<A>,
    state: State,
}

enum State {
    Idle,
    Carrying(Vec<Parameter>, Arc<FastPath>),
    /// Open for one statement, whose failure `finish` is sure to see.
    Statement,
    /// Open for the user's code, which may swallow a failure.
    Transaction,
    /// Possibly open, and a rollback has been tried or scheduled.
    RollingBack,
}

impl<A: Adapter> Lease<A> {
    pub(super) fn carrying(adapter: A, parameters: Vec<Parameter>, path: Arc<FastPath>) -> Self {
        Self {
            adapter: Some(adapter),
            state: State::Carrying(parameters, path),
        }
    }

    /// Sends `begin`, and then `set` if it has to go apart.
    pub(super) async fn open(
        adapter: A,
        begin: &str,
        set: Option<&str>,
        single_statement: bool,
    ) -> Result<Self, A::Error> {
        // Armed before BEGIN is awaited: a future dropped at that await may already have sent it.
        let mut lease = Self {
            adapter: Some(adapter),
            state: if single_statement {
                State::Statement
            } else {
                State::Transaction
            },
        };
        let mut opened = lease.begin(begin).await;
        if let (Ok(()), Some(set)) = (&opened, set) {
            opened = lease.execute(set).await;
        }
        match opened {
            Ok(()) => Ok(lease),
            Err(error) => Err(lease.fail(error).await),
        }
    }

    /// The connection, and what its statement must bind last: nothing inside a transaction.
    pub fn parts(&mut self) -> (&mut A, &[Parameter]) {
        let parameters = match &self.state {
            State::Carrying(parameters, _) => parameters.as_slice(),
            _ => &[],
        };
        (held(self.adapter.as_mut()), parameters)
    }

    /// Commits if the statement's `result` is `Ok`, and rolls back if not.
    ///
    /// # Errors
    ///
    /// That of `result`, or else the commit's.
    pub async fn finish<T>(self, result: Result<T, A::Error>) -> Result<T, A::Error> {
        if let (State::Carrying(parameters, path), Err(error)) = (&self.state, &result) {
            path.observe(parameters, A::kind(error), &error.to_string());
        }
        self.finish_with(result).await
    }

    /// Like [`finish`](Self::finish), for a result that holds the user's own error.
    ///
    /// # Errors
    ///
    /// That of `result`, or else the commit's. A failed rollback never hides the error that caused
    /// it: the connection is closed instead.
    pub async fn finish_with<T, E: From<A::Error>>(self, result: Result<T, E>) -> Result<T, E> {
        match result {
            Ok(value) => {
                self.commit().await?;
                Ok(value)
            }
            Err(error) => Err(self.fail(error).await),
        }
    }

    /// Commits.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::TransactionAborted`] if a statement failed earlier, or the commit's own.
    pub async fn commit(mut self) -> Result<(), A::Error> {
        self.commit_in_place().await
    }

    /// Commits, and keeps the connection for a statement outside any transaction.
    pub(super) async fn commit_in_place(&mut self) -> Result<(), A::Error> {
        let sql = match self.state {
            State::Statement => "COMMIT",
            State::Transaction | State::RollingBack => CHECKED_COMMIT,
            State::Idle | State::Carrying(..) => return Ok(()),
        };
        let Err(error) = A::commit(self, sql).await else {
            self.state = State::Idle;
            return Ok(());
        };
        let _ = self.rollback_in_place().await;
        if A::kind(&error) != ErrorKind::TransactionAborted {
            return Err(error);
        }
        let aborted = Error::aborted(
            "a statement in it failed, a savepoint was left unfinished, or raw SQL ended it",
        );
        Err(A::wrap(aborted.with_source(error)))
    }

    /// Rolls back.
    ///
    /// # Errors
    ///
    /// If the server cannot be told. The connection is then closed, which rolls back too.
    pub async fn rollback(mut self) -> Result<(), A::Error> {
        self.rollback_in_place().await
    }

    async fn rollback_in_place(&mut self) -> Result<(), A::Error> {
        if self.may_be_open() {
            let result = A::rollback(self).await;
            self.state = match result {
                Ok(()) => State::Idle,
                Err(_) => State::RollingBack,
            };
            result?;
        }
        Ok(())
    }

    async fn fail<E>(self, error: E) -> E {
        let _ = self.rollback().await;
        error
    }

    fn may_be_open(&self) -> bool {
        !matches!(self.state, State::Idle | State::Carrying(..))
    }
}

impl<A: Adapter> Drop for Lease<A> {
    fn drop(&mut self) {
        match (self.may_be_open(), &self.state, self.adapter.take()) {
            (true, State::RollingBack, Some(adapter)) => adapter.discard(),
            (true, _, adapter) => {
                // If the cleanup is itself dropped, as in a runtime that is shutting down, this
                // state closes the connection.
                let state = State::RollingBack;
                let cleanup = Self { adapter, state };
                A::spawn(async move { drop(cleanup.rollback().await) });
            }
            (false, ..) => {}
        }
    }
}

impl<A: Adapter> Deref for Lease<A> {
    type Target = A;

    fn deref(&self) -> &A {
        held(self.adapter.as_ref())
    }
}

impl<A: Adapter> DerefMut for Lease<A> {
    fn deref_mut(&mut self) -> &mut A {
        held(self.adapter.as_mut())
    }
}

fn held<T>(adapter: Option<T>) -> T {
    adapter.unwrap_or_else(|| unreachable!("only `drop` takes a lease's connection"))
}
