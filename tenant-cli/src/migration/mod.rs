//! A plan as the files that each migration tool reads.

pub(crate) mod diesel;
mod migrator;
mod new_files;
pub(crate) mod seaorm;
pub(crate) mod sql;
mod version;

pub(crate) use new_files::NewFiles;
