use std::error::Error as StdError;

use diesel::result::{DatabaseErrorKind, Error as DieselError};
use tenant_core::{Error, ErrorKind};

/// Finds tenancy failures inside Diesel's error.
///
/// ```
/// use tenant_diesel::{ErrorKind, TenantErrorExt};
///
/// fn status(error: &diesel::result::Error) -> u16 {
///     match error.tenant_kind() {
///         Some(ErrorKind::CrossTenantWrite) => 403,
///         _ => 500,
///     }
/// }
/// ```
pub trait TenantErrorExt: StdError + Sized + Send + Sync + 'static {
    /// The kind of tenancy failure, or `None` if this is some other error.
    ///
    /// Diesel keeps too little of a refused write to know it in a server's translated messages.
    fn tenant_kind(&self) -> Option<ErrorKind>;

    /// An error that names the cure, with this one as its source.
    fn into_tenant_error(self) -> Error {
        Error::from_database(self.tenant_kind().unwrap_or(ErrorKind::Database), self)
    }
}

impl TenantErrorExt for DieselError {
    fn tenant_kind(&self) -> Option<ErrorKind> {
        let kind = match self {
            Self::QueryBuilderError(ours) => ours.downcast_ref::<Error>()?.kind(),
            Self::DatabaseError(_, error) => {
                let sqlstate = error.sqlstate().map(|code| code.to_string());
                ErrorKind::of_server_error(sqlstate.as_deref(), None, error.message())
            }
            _ => return None,
        };
        (kind != ErrorKind::Database).then_some(kind)
    }
}

/// This variant holds any error, and passes on its message and source.
pub(crate) fn wrap(error: Error) -> DieselError {
    DieselError::QueryBuilderError(error.into())
}

pub(crate) fn no_connection(cause: impl std::fmt::Display) -> DieselError {
    let message = format!("cannot get a database connection: {cause}");
    DieselError::DatabaseError(DatabaseErrorKind::UnableToSendCommand, Box::new(message))
}
