use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tenant_schema::Client;
use tenant_testing::{Cluster, Role, TestDatabase};

const HOLD: &str = "TENANT_TEST_HOLD_A_CLUSTER";

#[test]
fn a_killed_test_leaves_no_server_and_no_folder() {
    if std::env::var_os(HOLD).is_some() {
        let cluster = Cluster::start().unwrap();
        let folder = cluster.data_dir().unwrap();
        println!("\nholding {} {}", cluster.url(), folder.display());
        // Until the parent, which keeps this pipe open, kills us.
        std::io::stdin().read_line(&mut String::new()).unwrap();
        return;
    }
    let mut child = Command::new(std::env::current_exe().unwrap())
        .args(["a_killed_test_leaves", "--nocapture"])
        .env(HOLD, "1")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let line = lines.find_map(|line| Some(line.ok()?.strip_prefix("holding ")?.to_owned()));
    let line = line.unwrap();
    let (url, folder) = line.split_once(' ').unwrap();
    let folder = Path::new(folder).parent().unwrap();
    assert!(folder.exists() && Client::connect(url).is_ok());

    child.kill().unwrap();
    child.wait().unwrap();
    let deadline = Instant::now() + Duration::from_secs(60);
    while folder.exists() {
        assert!(Instant::now() < deadline, "{} is left", folder.display());
        std::thread::sleep(Duration::from_millis(20));
    }
    assert!(Client::connect(url).is_err());
}

#[test]
fn a_database_and_its_roles_go_with_their_guard() {
    let (witness, db) = (TestDatabase::new().unwrap(), TestDatabase::new().unwrap());
    let traces = format!(
        "SELECT datname FROM pg_database WHERE starts_with(datname, '{0}')
         UNION ALL SELECT rolname FROM pg_roles WHERE starts_with(rolname, '{0}')",
        db.name()
    );
    let _still_connected = db.client(Role::App).unwrap();
    assert_eq!(witness.values(Role::Admin, &traces).unwrap().len(), 4);
    drop(db);
    assert_eq!(witness.values(Role::Admin, &traces).unwrap().len(), 0);
}

#[test]
fn only_the_system_role_ignores_policies() {
    let db = TestDatabase::new().unwrap();
    let sql = "SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE rolname = current_user";
    let bypasses = |role| db.values(role, sql).unwrap().concat();
    assert_eq!(
        [Role::Owner, Role::App, Role::System].map(bypasses),
        ["f", "f", "t"]
    );
}

#[test]
fn a_bad_server_url_is_refused_without_its_password() {
    let error = TestDatabase::on("postgres://user:hunter2@").unwrap_err();
    let shown = format!("{error} {error:?}");
    assert!(
        shown.contains("URL") && !shown.contains("hunter2"),
        "{shown}"
    );
}
