use tenant_core::Error;

use super::Outcome;
use crate::planning::{Planning, print_notes};
use crate::{Context, output};

const EXAMPLES: &str = "\
Examples:
  tenant plan                 Read what would change
  tenant plan --down          Read its reverse
  tenant plan --check         In CI: exit with 1 if the database has drifted
  tenant plan --backfill 1    Give a single-tenant database's rows to tenant 1";

/// Print the SQL between the database and the declaration; nothing if they agree
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Plan {
    /// Print the reverse
    #[arg(long)]
    down: bool,

    /// Exit with 1 if they do not agree
    #[arg(long)]
    check: bool,

    #[command(flatten)]
    planning: Planning,
}

impl Plan {
    pub(crate) fn run(self, context: &Context) -> Result<Outcome, Error> {
        let plan = self.planning.plan(context)?;
        output::print(&if self.down {
            plan.to_down_sql()
        } else {
            plan.to_sql()
        })?;
        print_notes(&plan);
        Ok(match self.check && plan.has_drift() {
            true => Outcome::Found,
            false => Outcome::Done,
        })
    }
}
