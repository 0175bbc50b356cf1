//! Runs a command with `DATABASE_URL` naming a throw-away database, as its owner.
//!
//! `cargo run -p tenant-testing --example with_database -- sh -c 'psql "$DATABASE_URL"'`

use std::error::Error;
use std::process::{Command, ExitCode};

use tenant_testing::{Role, TestDatabase};

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let mut args = std::env::args_os().skip(1);
    let program = args.next().ok_or("name a command to run")?;
    let db = TestDatabase::new()?;
    let status = Command::new(program)
        .args(args)
        .env("DATABASE_URL", db.url(Role::Owner))
        .status()?;
    Ok(if status.success() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
