use std::process::ExitCode;

use crate::support::{run, tenant};

const URL: &str = "postgres://app:hunter2@127.0.0.1:1/shop";

#[test]
fn help_has_examples_and_never_the_url() {
    let help = run(tenant(&["--help"]).env("DATABASE_URL", URL));
    assert_eq!(help.code, 0);
    assert!(help.stdout.contains("Examples:") && help.stdout.contains("DATABASE_URL"));
    assert!(!help.stdout.contains("hunter2"));
}

#[test]
fn a_url_in_the_wrong_place_is_not_quoted_back() {
    let misspelt = format!("--config={URL}");
    for args in [&[URL][..], &["completions", URL], &[&misspelt, URL]] {
        let ran = run(&mut tenant(args));
        ran.assert_refused("<a URL>");
        assert!(!ran.stderr.contains("hunter2"));
    }
}

#[test]
fn a_misspelt_command_gets_one_line_with_the_likely_one() {
    run(&mut tenant(&["completion"])).assert_refused("'completions'");
}

#[test]
fn every_shell_gets_a_script_that_knows_the_options() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = run(&mut tenant(&["completions", shell]));
        assert!(script.stdout.contains("database-url"), "{shell}");
    }
}

#[test]
fn a_closed_pipe_is_no_failure() {
    for args in [&["completions", "bash"][..], &["--help"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = run(tenant(args).stdout(writer));
        assert_eq!((ran.code, ran.stderr.as_str()), (0, ""));
    }
}

#[test]
fn the_library_returns_where_the_binary_would_exit() {
    let code = tenant_cli::Cli::new().run_from(["app", "no-such-command"]);
    assert_eq!(code, ExitCode::from(2));
}
