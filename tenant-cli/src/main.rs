//! The `tenant` command.

fn main() -> std::process::ExitCode {
    tenant_cli::Cli::new().run()
}
