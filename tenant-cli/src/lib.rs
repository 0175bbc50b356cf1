//! Plan, migrate and audit Postgres row-level-security multi-tenancy from the command line.
