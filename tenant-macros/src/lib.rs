//! The tenant_scoped attribute for SeaORM entities and Diesel models.
