//! What an ORM implements to get tenant scopes.
//!
//! An [`Adapter`] is one pooled connection that can send what it is told. The [`Engine`] decides
//! what that is, and a [`Lease`] holds the order of begin, set tenant, run and commit, and every
//! rule about rolling back. Applications need none of this.

mod engine;
mod fast_path;
mod inspect;
mod lease;
mod statement;

use crate::{Error, ErrorKind};

pub use engine::Engine;
pub use fast_path::{Mode, Parameter};
pub use lease::Lease;
pub use statement::Shape;

/// One connection of an ORM, checked out of its pool. Dropping it gives it back.
///
/// A blocking ORM does its work inside the first poll of each future.
pub trait Adapter: Sized + Send + 'static {
    /// Where connections come from.
    type Pool: Clone + Send + Sync + 'static;
    /// The ORM's own error.
    type Error: std::error::Error + Send + Sync + 'static;

    /// Checks out a connection that is in no transaction.
    fn acquire(pool: &Self::Pool) -> impl Future<Output = Result<Self, Self::Error>> + Send;

    /// Sends `sql`, which starts with `BEGIN`, as one message.
    fn begin(&mut self, sql: &str) -> impl Future<Output = Result<(), Self::Error>> + Send;

    /// Sends `sql` as one message.
    fn execute(&mut self, sql: &str) -> impl Future<Output = Result<(), Self::Error>> + Send;

    /// Sends `sql`, which ends with `COMMIT`, as one message.
    fn commit(&mut self, sql: &str) -> impl Future<Output = Result<(), Self::Error>> + Send;

    /// Sends `ROLLBACK`, whether or not the ORM believes that a transaction is open.
    fn rollback(&mut self) -> impl Future<Output = Result<(), Self::Error>> + Send;

    /// Prepares and runs `sql` with `parameters` bound, and returns its text column `value`.
    fn values(
        &mut self,
        sql: &str,
        parameters: &[Parameter],
    ) -> impl Future<Output = Result<Vec<String>, Self::Error>> + Send;

    /// Why this connection, which has just run a statement, cannot carry a scope in a parameter.
    fn fast_path_obstacle(&self) -> Option<&'static str> {
        None
    }

    /// Keeps this connection from ever being used again.
    fn discard(self);

    /// Runs `cleanup` from a destructor, now or in the background. Dropping it instead is safe.
    fn spawn(cleanup: impl Future<Output = ()> + Send + 'static);

    /// Carries one of our errors inside the ORM's.
    fn wrap(error: Error) -> Self::Error;

    /// Sorts one of the ORM's errors.
    fn kind(error: &Self::Error) -> ErrorKind;
}
