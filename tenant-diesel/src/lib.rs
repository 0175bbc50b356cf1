//! Postgres row-level-security multi-tenancy for Diesel and diesel-async.
