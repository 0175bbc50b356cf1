//! One file for each command.

mod completions;

use tenant_core::Error;

use crate::Context;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Completions(completions::Completions),
}

/// How a command that could run ended.
pub(crate) enum Outcome {
    Done,
    /// It found what it is there to catch.
    Found,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Outcome, Error> {
        match self {
            Self::Completions(command) => command.run(),
        }
    }
}
