use std::path::PathBuf;

use tenant_core::Error;

use super::Outcome;
use crate::migration::{diesel, seaorm, sql};
use crate::planning::{Planning, print_notes};
use crate::{Context, output};

const EXAMPLES: &str = "\
Examples:
  tenant migrate add_tenancy --format diesel         Then: diesel migration run
  tenant migrate add_tenancy --format seaorm         Then: sea-orm-cli migrate up
  tenant migrate add_tenancy --format sql --online   Then: psql -f the .up.sql file";

const MAX_NAME: usize = 100;

/// Write the plan as a migration, up and down. It never overwrites a file, and applies nothing
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Migrate {
    /// The migration's name: letters, digits and `_`
    #[arg(value_parser = name)]
    name: String,

    /// The tool that will apply it
    #[arg(long)]
    format: Format,

    /// The migrations' folder [default: where that tool looks]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,

    #[command(flatten)]
    planning: Planning,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A folder with up.sql and down.sql
    Diesel,
    /// A Rust file, added to the migrator
    #[value(alias = "sea-orm")]
    Seaorm,
    /// Two SQL files
    Sql,
}

/// The name becomes part of a path and of a Rust module's name.
fn name(text: &str) -> Result<String, String> {
    let name = text.trim().replace([' ', '-'], "_");
    let is_plain = name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_');
    match is_plain && (1..=MAX_NAME).contains(&name.len()) {
        true => Ok(name.to_ascii_lowercase()),
        false => Err(format!("use 1 to {MAX_NAME} ASCII letters, digits and `_`")),
    }
}

impl Migrate {
    pub(crate) fn run(self, context: &Context) -> Result<Outcome, Error> {
        let plan = self.planning.plan(context)?;
        if plan.is_empty() {
            print_notes(&plan);
            output::note("There is no SQL to run, so no migration was written.");
            return Ok(Outcome::Done);
        }
        let files = match self.format {
            Format::Diesel => diesel::files(&plan, &self.name, self.dir)?,
            Format::Seaorm => seaorm::files(&plan, &self.name, self.dir)?,
            Format::Sql => sql::files(&plan, &self.name, self.dir)?,
        };
        files.write()?;
        output::print(
            &files
                .paths()
                .map(|path| format!("{}\n", path.display()))
                .collect::<String>(),
        )?;
        print_notes(&plan);
        files
            .advice
            .iter()
            .for_each(|advice| output::note(&format!("note: {advice}")));
        Ok(Outcome::Done)
    }
}
