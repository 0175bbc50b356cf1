use clap::CommandFactory;
use clap_complete::Shell;
use tenant_core::Error;

use super::Outcome;
use crate::args::Args;
use crate::output;

const EXAMPLES: &str = "\
Examples:
  tenant completions bash > ~/.local/share/bash-completion/completions/tenant
  tenant completions zsh > ~/.zfunc/_tenant
  tenant completions fish > ~/.config/fish/completions/tenant.fish";

/// Print the completion script for a shell
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Completions {
    /// The shell to complete in
    shell: Shell,
}

impl Completions {
    pub(crate) fn run(self) -> Result<Outcome, Error> {
        // The generator panics on a failed write, so it gets a buffer.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Args::command(), "tenant", &mut script);
        output::print(&String::from_utf8_lossy(&script))?;
        Ok(Outcome::Done)
    }
}
