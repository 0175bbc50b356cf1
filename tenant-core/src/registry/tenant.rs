use std::time::{Duration, SystemTime};

use uuid::Uuid;

use crate::{Error, ErrorKind, IdType, TenantId};

const MAX_SLUG: usize = 63;
const MAX_NAME: usize = 1024;

/// One row of the registry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tenant {
    /// The value of its rows' tenant column.
    pub id: TenantId,
    /// Its name, for people.
    pub name: String,
    /// Its name in URLs and host names.
    pub slug: String,
    /// When it was created.
    pub created_at: SystemTime,
    /// Whether it may be served.
    pub status: Status,
}

/// Whether a tenant may be served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It may.
    Active,
    /// Not for now; its rows are kept. A status that the registry does not know reads as this.
    Suspended,
    /// Its rows are gone. The registry's row stays, so that nobody else gets its id or slug.
    Deleted,
}

impl Status {
    pub(super) fn from_sql(status: &str) -> Self {
        match status {
            "active" => Self::Active,
            "deleted" => Self::Deleted,
            _ => Self::Suspended,
        }
    }
}

impl Tenant {
    /// Reads rows that arrive as five values each, in the order of the fields.
    pub(super) fn from_values(values: &[String], id_type: IdType) -> Result<Vec<Self>, Error> {
        let read = |[id, name, slug, micros, status]: &[String; 5]| {
            Ok(Self {
                id: TenantId::from(id).to_type(id_type)?,
                name: name.clone(),
                slug: slug.clone(),
                created_at: SystemTime::UNIX_EPOCH
                    + Duration::from_micros(micros.parse().unwrap_or_default()),
                status: Status::from_sql(status),
            })
        };
        values.as_chunks().0.iter().map(read).collect()
    }
}

/// The slug in lower case, if it is a valid one.
pub(super) fn slug(given: &str) -> Result<String, Error> {
    let is_label = (1..=MAX_SLUG).contains(&given.len())
        && given
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b == b'-')
        && !given.starts_with('-')
        && !given.ends_with('-');
    // Where a request may name either, such a slug would be taken for some other tenant's id.
    let looks_like_an_id =
        given.bytes().all(|b| b.is_ascii_digit()) || Uuid::parse_str(given).is_ok();
    if is_label && !looks_like_an_id {
        return Ok(given.to_ascii_lowercase());
    }
    let shown = &given[..given.floor_char_boundary(2 * MAX_SLUG)];
    Err(Error::new(
        ErrorKind::InvalidTenant,
        format!(
            "{shown:?} is not a valid slug: use 1 to {MAX_SLUG} ASCII letters, digits and inner \
             hyphens, and not a number or a UUID"
        ),
    ))
}

pub(super) fn check_name(name: &str) -> Result<(), Error> {
    if name.trim().is_empty() || name.len() > MAX_NAME || name.contains('\0') {
        let message = format!(
            "the tenant's name is not valid: use 1 to {MAX_NAME} bytes, not all blank, with no NUL"
        );
        return Err(Error::new(ErrorKind::InvalidTenant, message));
    }
    Ok(())
}
