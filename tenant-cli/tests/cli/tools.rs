//! The migration tools themselves, on the applications in `tests/tools`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use tenant_testing::{Role, TestDatabase};

use crate::support::{Ran, run};

/// A copy of one application, with an empty database.
struct Project {
    db: TestDatabase,
    tools: PathBuf,
    folder: PathBuf,
}

fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A manifest is kept as `.in`, so that Cargo does not take the fixture for a package.
fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir_all(to).unwrap();
        for name in fs::read_dir(from)
            .unwrap()
            .map(|entry| entry.unwrap().file_name())
        {
            copy(&from.join(&name), &to.join(&name));
        }
    } else {
        let text = fs::read_to_string(from)
            .unwrap()
            .replace("{checkout}", checkout().to_str().unwrap());
        fs::write(to.to_str().unwrap().trim_end_matches(".in"), text).unwrap();
    }
}

impl Project {
    fn new(name: &str, prepare: impl FnOnce(&Self)) -> Self {
        let tools = env::var_os("TENANT_TOOLS").map(PathBuf::from);
        let tools = tools.ok_or("run this through tests/tools/run").unwrap();
        let copies = tools.join(format!("{name}-run"));
        if copies.exists() {
            fs::remove_dir_all(&copies).unwrap();
        }
        let project = Self {
            db: TestDatabase::new().unwrap(),
            folder: copies.join(name),
            tools,
        };
        fs::create_dir_all(&project.folder).unwrap();
        prepare(&project);
        copy(&checkout().join("tests/tools"), &copies);
        fs::copy(
            checkout().join("Cargo.lock"),
            project.folder.join("Cargo.lock"),
        )
        .unwrap();
        project
    }

    fn run(&self, line: &str) -> Ran {
        let mut words = line.split(' ');
        let mut command = match words.next().unwrap() {
            "tenant" => Command::new(env!("CARGO_BIN_EXE_tenant")),
            program => Command::new(program),
        };
        run(command
            .args(words)
            .current_dir(&self.folder)
            .env("DATABASE_URL", self.db.url(Role::Owner))
            .env("APP_URL", self.db.url(Role::App))
            .env("CARGO_TARGET_DIR", self.tools.join("apps")))
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        let Ran {
            code,
            stdout,
            stderr,
        } = self.run(line);
        assert_eq!(code, 0, "{line}\n{stdout}\n{stderr}");
        stdout
    }

    fn has_drift(&self) -> bool {
        let ran = self.run("tenant plan --check");
        assert!(ran.code < 2, "{ran:?}");
        ran.code == 1
    }

    /// Removes the files that a command listed, and the folders that this empties.
    fn remove(&self, written: &str) {
        for path in written.lines().map(|path| self.folder.join(path)) {
            fs::remove_file(&path).unwrap();
            let folder = path.parent().unwrap();
            if fs::read_dir(folder).unwrap().next().is_none() {
                fs::remove_dir(folder).unwrap();
            }
        }
    }
}

#[test]
#[ignore = "needs diesel_cli: tests/tools/run installs it"]
fn diesel_runs_reverts_and_redoes_it_and_the_joins_still_compile() {
    let app = Project::new("diesel", |_| ());
    app.ok("diesel migration run");
    let before = app.ok("diesel print-schema");
    assert!(before.contains("joinable!(tasks -> projects (project_id))"));
    app.ok("tenant init");

    let online = app.ok("tenant migrate online --format diesel --online");
    app.ok("diesel migration run");
    assert!(!app.has_drift());
    app.ok(&format!(
        "diesel migration revert -n {}",
        online.matches("up.sql").count()
    ));
    assert_eq!(app.ok("diesel print-schema"), before);
    app.remove(&online);

    let written = app.ok("tenant migrate tenancy --format diesel");
    app.ok("diesel migration run");
    app.ok("diesel migration revert");
    assert!(app.has_drift());
    assert_eq!(app.ok("diesel print-schema"), before);
    app.ok("diesel migration run");
    app.ok("diesel migration redo");
    assert!(!app.has_drift() && !app.ok("diesel print-schema").contains("joinable!"));
    let include = format!("include!(\"../{}\");", written.lines().last().unwrap());
    fs::write(app.folder.join("src/joins.rs"), include).unwrap();
    assert_eq!(
        app.ok("cargo run -q"),
        "2 borealis 2 build\n2 borealis 2 old\n"
    );

    // From here the models are the declaration, and one of them has an option.
    app.remove("tenant.toml");
    app.ok("cargo run -q -- migrate soft_delete --format diesel");
    app.ok("diesel migration run");
    assert_eq!(app.ok("cargo run -q -- plan --check"), "");
    assert_eq!(app.ok("cargo run -q"), "2 borealis 2 build\n");
}

#[test]
#[ignore = "needs sea-orm-cli: tests/tools/run installs it"]
fn sea_orm_cli_runs_reverts_and_redoes_it_and_regenerated_entities_still_join() {
    let app = Project::new("seaorm", |app| drop(app.ok("sea-orm-cli migrate init")));
    app.ok("sea-orm-cli migrate up");
    app.ok("tenant init");
    let migrator = app.folder.join("migration/src/lib.rs");
    let unregistered = fs::read(&migrator).unwrap();

    let online = app.ok("tenant migrate online --format seaorm --online");
    app.ok("sea-orm-cli migrate up");
    // As if the migrator had died before it could record the migration.
    app.db
        .execute(
            Role::Owner,
            "DELETE FROM seaql_migrations WHERE version LIKE '%online'",
        )
        .unwrap();
    app.ok("sea-orm-cli migrate up");
    assert!(!app.has_drift());
    app.ok("sea-orm-cli migrate down");
    app.remove(&online);
    fs::write(&migrator, unregistered).unwrap();

    app.ok("tenant migrate tenancy --format seaorm");
    app.ok("sea-orm-cli migrate up");
    app.ok("sea-orm-cli migrate down");
    assert!(app.has_drift());
    app.ok("sea-orm-cli migrate refresh");
    assert!(!app.has_drift());
    for format in ["compact", "dense"] {
        app.ok(&format!(
            "sea-orm-cli generate entity -o src/entities --entity-format {format}"
        ));
        assert_eq!(
            app.ok("cargo run -q"),
            "BOREALIS 2 build of 2\nBOREALIS 2 old of 2\n"
        );
    }
    // What the command warns of: sync makes a name unique across tenants, and fails half way.
    assert!(
        app.run("cargo run -q -- sync")
            .stderr
            .contains("cannot drop constraint")
    );
    assert!(app.has_drift());
}
