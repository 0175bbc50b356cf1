//! Postgres row-level-security multi-tenancy for SeaORM.
