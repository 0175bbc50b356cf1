//! Transactions for code that is generic over `Connection`, and so is given the handle itself.

use std::num::NonZeroU32;

use diesel::connection::{
    AnsiTransactionManager, Instrumentation, TransactionManager, TransactionManagerStatus,
};
use diesel::result::Error as DieselError;
use diesel::{PgConnection, QueryResult};
use pollster::block_on;
use tenant_core::adapter::Lease;

use crate::TenantConnection;
use crate::driver::{Operations, Pooled};

type Handle = TenantConnection<PgConnection>;

/// The connection that a handle keeps for as long as a transaction is open on it.
#[derive(Default)]
pub struct Held {
    lease: Option<Lease<Pooled<PgConnection>>>,
    idle_status: TransactionManagerStatus,
    idle_instrumentation: Option<Box<dyn Instrumentation>>,
}

impl Held {
    pub(super) fn is_open(&self) -> bool {
        self.lease.is_some()
    }

    pub(super) fn connection(&mut self) -> Option<&mut PgConnection> {
        self.lease.as_mut().map(|lease| lease.connection())
    }

    pub(super) fn instrumentation(&mut self) -> &mut dyn Instrumentation {
        match &mut self.lease {
            Some(lease) => lease.connection().events(),
            None => &mut self.idle_instrumentation,
        }
    }

    /// The connection, if its innermost transaction is a savepoint.
    fn nested(&mut self) -> Option<&mut PgConnection> {
        let connection = self.connection()?;
        let depth = connection.status().transaction_depth().ok()?;
        (depth > Some(NonZeroU32::MIN)).then_some(connection)
    }

    fn take(&mut self) -> QueryResult<Lease<Pooled<PgConnection>>> {
        self.lease.take().ok_or(DieselError::NotInTransaction)
    }
}

pub struct Manager;

impl TransactionManager<Handle> for Manager {
    type TransactionStateData = Held;

    fn begin_transaction(handle: &mut Handle) -> QueryResult<()> {
        if let Some(connection) = handle.held.connection() {
            return AnsiTransactionManager::begin_transaction(connection);
        }
        handle.held.lease = Some(block_on(handle.build_transaction().lease())?);
        Ok(())
    }

    fn rollback_transaction(handle: &mut Handle) -> QueryResult<()> {
        match handle.held.nested() {
            Some(connection) => AnsiTransactionManager::rollback_transaction(connection),
            None => block_on(handle.held.take()?.rollback()),
        }
    }

    fn commit_transaction(handle: &mut Handle) -> QueryResult<()> {
        match handle.held.nested() {
            Some(connection) => AnsiTransactionManager::commit_transaction(connection),
            None => block_on(handle.held.take()?.commit()),
        }
    }

    fn transaction_manager_status_mut(handle: &mut Handle) -> &mut TransactionManagerStatus {
        match &mut handle.held.lease {
            Some(lease) => lease.connection().status(),
            None => &mut handle.held.idle_status,
        }
    }

    // Diesel's own leaves the transaction open after a panic. If that panic were caught, the
    // handle's later statements would run inside it, and never be committed.
    fn transaction<F, T, E>(handle: &mut Handle, work: F) -> Result<T, E>
    where
        F: FnOnce(&mut Handle) -> Result<T, E>,
        E: From<DieselError>,
    {
        let is_outermost = !handle.held.is_open();
        Self::begin_transaction(handle)?;
        let mut guard = RollBackOnDrop(Some(handle));
        let result = guard.0.as_deref_mut().map(work);
        let (Some(handle), Some(result)) = (guard.0.take(), result) else {
            return Err(DieselError::NotInTransaction.into());
        };
        if is_outermost {
            return block_on(handle.held.take()?.finish_with(result));
        }
        let connection = handle.held.nested().ok_or(DieselError::NotInTransaction)?;
        match result {
            Ok(_) => AnsiTransactionManager::commit_transaction(connection)?,
            Err(_) => AnsiTransactionManager::rollback_transaction(connection)?,
        }
        result
    }
}

struct RollBackOnDrop<'a>(Option<&'a mut Handle>);

impl Drop for RollBackOnDrop<'_> {
    fn drop(&mut self) {
        if let Some(handle) = &mut self.0 {
            let _ = Manager::rollback_transaction(handle);
        }
    }
}
