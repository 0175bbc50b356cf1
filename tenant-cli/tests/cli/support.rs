use std::process::Command;

/// The binary, with nothing of the caller's environment to name a database or ask for colour.
pub(crate) fn tenant(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tenant"));
    command.args(args).env_clear();
    command
}

#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

pub(crate) fn run(command: &mut Command) -> Ran {
    let output = command.output().unwrap();
    Ran {
        code: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

impl Ran {
    /// Asserts exit code 2, no result, and one line of error that holds `cause`.
    #[track_caller]
    pub(crate) fn assert_refused(&self, cause: &str) {
        assert_eq!((self.code, self.stdout.as_str()), (2, ""), "{self:?}");
        assert_eq!(self.stderr.lines().count(), 1, "{self:?}");
        assert!(self.stderr.contains(cause), "{self:?}");
    }
}
