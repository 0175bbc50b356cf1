//! Generated SQL, applied to a real Postgres by an owner who is no superuser.

#![cfg(test)]

mod offline;
