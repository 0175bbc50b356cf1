//! Generated SQL, applied to a real Postgres by an owner who is no superuser.

#![cfg(test)]

mod adoption;
mod changes;
mod citus;
mod file;
mod keys;
mod offline;
mod online;
mod partitions;
mod policies;
mod property;
mod registry;
mod retrofit;
mod support;
