//! Time, memory and statement count of planning, before and after the migration.
//!
//! `cargo bench -p tenant-schema --bench plan`, or with `-- 100 5000` for other numbers of tables.

use std::error::Error;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;
use std::{env, fs};

use async_trait::async_trait;
use tenant_core::schema::{Table, TenantSchema};
use tenant_core::{Scope, SqlRunner};
use tenant_schema::{Client, Planner};
use tenant_testing::{Cluster, Role, TestDatabase};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// Set for the process that measures, so that its peak memory is the planner's alone.
const URL: &str = "TENANT_BENCH_URL";
const RUNS: usize = 5;

fn main() -> Result {
    let mut sizes: Vec<usize> = env::args().filter_map(|arg| arg.parse().ok()).collect();
    if let (Ok(url), [tables]) = (env::var(URL), sizes.as_slice()) {
        return measure(&url, *tables);
    }
    if sizes.is_empty() {
        sizes = vec![1_000, 10_000];
    }
    let cluster = Cluster::start()?;
    // The migration is one transaction that locks every table and index.
    Client::connect(&cluster.url())?
        .execute("ALTER SYSTEM SET max_locks_per_transaction = 2000")?;
    cluster.restart()?;
    println!(
        "Planning; median of {RUNS}. Target: 1,000 tables in 2 s and 100 MB, linear to 10,000."
    );
    println!("| tables | database | seconds | peak MB | statements sent | MB of SQL |");
    println!("|---|---|---|---|---|---|");
    for tables in sizes {
        let db = TestDatabase::on(&cluster.url())?;
        let owner = db.client(Role::Owner)?;
        eprintln!("creating {tables} tables");
        (0..tables).try_for_each(|n| owner.execute(&create(n)))?;
        report(&db, tables, "unprotected")?;
        eprintln!("migrating {tables} tables");
        owner.execute(&pollster::block_on(planner(tables).plan(&owner))?.to_sql())?;
        report(&db, tables, "migrated")?;
    }
    Ok(())
}

/// Chains of ten tables, each with a unique key. Only the first of a chain has the tenant column.
fn create(n: usize) -> String {
    let link = match n % 10 {
        0 => "tenant_id uuid NOT NULL".to_owned(),
        _ => format!(
            "parent bigint NOT NULL REFERENCES t{} ON DELETE CASCADE",
            n - 1
        ),
    };
    format!(
        "CREATE TABLE t{n} (id bigint PRIMARY KEY, {link}, code varchar(20) UNIQUE, made date, size int)"
    )
}

fn planner(tables: usize) -> Planner {
    let tables = (0..tables).map(|n| Table::new(format!("t{n}")));
    Planner::new(tables.fold(TenantSchema::new(), TenantSchema::with_table))
}

fn report(db: &TestDatabase, tables: usize, state: &str) -> Result {
    let mut command = Command::new(env::current_exe()?);
    let output = command
        .arg(tables.to_string())
        .env(URL, db.url(Role::Owner))
        .output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    print!(
        "| {tables} | {state} | {}",
        String::from_utf8(output.stdout)?
    );
    Ok(())
}

/// Each run has a new connection, and so starts with the server's caches of the catalog empty.
fn measure(url: &str, tables: usize) -> Result {
    let (mut seconds, mut statements, mut bytes) = (Vec::new(), 0, 0);
    for _ in 0..RUNS {
        let start = Instant::now();
        let db = Counted(Client::connect(url)?, AtomicUsize::new(0));
        bytes = pollster::block_on(planner(tables).plan(&db))?
            .to_sql()
            .len();
        seconds.push(start.elapsed().as_secs_f64());
        statements = db.1.into_inner();
    }
    seconds.sort_by(f64::total_cmp);
    let peak = peak_megabytes().map_or("not known".to_owned(), |peak| format!("{peak:.0}"));
    println!(
        "{:.2} | {peak} | {statements} | {:.1} |",
        seconds[RUNS / 2],
        bytes as f64 / 1e6
    );
    Ok(())
}

/// Only Linux tells.
fn peak_megabytes() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes: f64 = status
        .split_once("VmHWM:")?
        .1
        .split_whitespace()
        .next()?
        .parse()
        .ok()?;
    Some(kibibytes * 1024.0 / 1e6)
}

struct Counted(Client, AtomicUsize);

#[async_trait]
impl SqlRunner for Counted {
    async fn run(
        &self,
        scope: &Scope,
        statements: &[String],
    ) -> std::result::Result<Vec<Vec<String>>, tenant_core::Error> {
        self.1.fetch_add(statements.len(), Ordering::Relaxed);
        self.0.run(scope, statements).await
    }
}
