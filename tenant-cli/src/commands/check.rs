use anstream::{AutoStream, ColorChoice};
use tenant_core::{Error, ErrorKind};
use tenant_schema::{Audit, Severity};

use super::Outcome;
use crate::{Context, output, report};

const EXAMPLES: &str = "\
Examples:
  tenant check                                   As the connected role
  tenant check --role shop_app                   As the application, from another role's connection
  tenant check --column org_id --setting my.org  On a database with other names
  tenant check --format sarif > tenant.sarif     For code scanning";

/// Look for every way in which a role can reach another tenant's rows
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Check {
    /// How to print the report
    #[arg(long, value_enum, default_value = "text")]
    format: Format,

    /// Audit what this role can do [default: the connected role]
    #[arg(long)]
    role: Option<String>,

    /// The column that marks a tenant table [default: as declared, or tenant_id]
    #[arg(long)]
    column: Option<String>,

    /// The setting that holds the tenant [default: as declared, or app.current_tenant]
    #[arg(long)]
    setting: Option<String>,

    /// Exit with 1 on a warning too
    #[arg(long)]
    deny_warnings: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Sarif,
}

impl Check {
    pub(crate) fn run(self, context: &Context) -> Result<Outcome, Error> {
        let mut audit = Audit::new().declaration(context.declaration()?.unwrap_or_default());
        if let Some(role) = self.role {
            audit = audit.role(role);
        }
        if let Some(column) = self.column {
            audit = audit.column(column);
        }
        if let Some(setting) = self.setting {
            audit = audit.setting(setting);
        }
        let report = pollster::block_on(audit.run(&context.connect()?))?;

        let mut text = match self.format {
            Format::Text => {
                let colour = AutoStream::choice(&std::io::stdout()) != ColorChoice::Never;
                report::text(&report, colour)
            }
            Format::Json => serde_json::to_string_pretty(&report)
                .map_err(|error| Error::new(ErrorKind::Database, error.to_string()))?,
            Format::Sarif => report.to_sarif(&context.config_path().to_string_lossy()),
        };
        text.push('\n');
        output::print(&text)?;

        let denied = self.deny_warnings && report.count(Severity::Warning) > 0;
        Ok(if report.passed() && !denied {
            Outcome::Done
        } else {
            Outcome::Found
        })
    }
}
