//! Read replicas, hash partitions and Citus.

use tenant_core::schema::Dialect;
use tenant_core::{ErrorKind, Scope};
use tenant_testing::{Role, TestDatabase};
use tenant_tests::fixture::{self, acme};
use tenant_tests::subject::Step;
use url::Url;

use crate::case::{Case, cases, eventually, insert, query, transaction};
use crate::conformance::isolation::reads_of_every_shape_see_one_tenant;
use crate::faults::server::on_own_cluster;

cases!(
    pools,
    [fast, transaction],
    a_streaming_replica_serves_isolated_reads,
    a_table_partitioned_by_tenant_is_pruned_to_one_partition,
);
cases!(all, [citus], the_handles_own_query_reaches_one_shard);

pub fn citus_database() -> TestDatabase {
    let url = std::env::var("TENANT_TEST_CITUS_URL");
    let url = url.expect("set TENANT_TEST_CITUS_URL to a Citus coordinator's superuser URL");
    let db = TestDatabase::on(&url).unwrap();
    db.execute(
        Role::Owner,
        &[fixture::tables("tenant_id, id"), fixture::rows()].concat(),
    )
    .unwrap();
    let schema = fixture::schema()
        .dialect(Dialect::Citus)
        .shared("countries");
    db.execute(Role::Owner, &schema.to_sql().unwrap()).unwrap();
    db
}

async fn a_streaming_replica_serves_isolated_reads(primary: Case) {
    let (cluster, primary) = on_own_cluster(&primary).await;
    let standby = cluster.replica().unwrap();
    let mut url = Url::parse(&primary.db.url(Role::App)).unwrap();
    url.set_port(Url::parse(&standby.url()).unwrap().port())
        .unwrap();
    let replica = primary.with(|options| options.url = url.into()).await;

    assert_eq!(replica.subject.mode(), primary.subject.mode());
    assert_eq!(
        replica
            .ok(acme(), query("SELECT pg_is_in_recovery()::text AS value"))
            .await,
        ["true"]
    );
    reads_of_every_shape_see_one_tenant(replica.clone()).await;
    replica
        .fails(Scope::shared(), Step::Projects, ErrorKind::NoTenant)
        .await;

    primary.assert_recovers().await;
    primary.ok(acme(), insert(4, "axle")).await;
    let has_arrived = async || replica.ok(acme(), Step::Projects).await.len() == 3;
    eventually("the write never reaches the replica", has_arrived).await;
}

/// The plan of `sql` as it ran under Acme's scope.
async fn plan(case: &Case, options: &str, sql: &str) -> Vec<String> {
    // EXPLAIN's column has a name that Diesel's `value` cannot match, so a function renames it.
    case.as_owner(
        "CREATE OR REPLACE FUNCTION plan(sql text) RETURNS SETOF text LANGUAGE plpgsql
         AS 'BEGIN RETURN QUERY EXECUTE sql; END'",
    );
    let explain = tenant_core::quote::literal(&format!("EXPLAIN ({options}) {sql}"));
    case.ok(acme(), query(format!("SELECT plan({explain}) AS value")))
        .await
}

async fn a_table_partitioned_by_tenant_is_pruned_to_one_partition(case: Case) {
    let partitions: String = (0..8)
        .map(|n| format!("CREATE TABLE part_{n} PARTITION OF projects FOR VALUES WITH (MODULUS 8, REMAINDER {n});"))
        .collect();
    case.as_owner(&format!(
        "DROP TABLE projects; TRUNCATE countries, tasks;
         CREATE TABLE projects (id bigint, tenant_id uuid, name text, PRIMARY KEY (tenant_id, id))
             PARTITION BY HASH (tenant_id);
         {partitions} ALTER TABLE tasks DISABLE ROW LEVEL SECURITY; {} {}",
        fixture::rows(),
        fixture::schema().to_sql().unwrap()
    ));
    reads_of_every_shape_see_one_tenant(case.clone()).await;
    case.ok(acme(), transaction([insert(4, "axle")])).await;

    let (_, own) = case.subject.find(acme()).await.unwrap();
    for sql in [own.as_str(), "SELECT * FROM projects"] {
        let plan = plan(&case, "ANALYZE, COSTS OFF", sql).await;
        let is_read =
            |line: &&String| !line.contains("never executed") && !line.contains("Bitmap Index");
        let read = plan
            .iter()
            .filter(|line| line.contains(" on part_"))
            .filter(is_read);
        assert_eq!(read.count(), 1, "{plan:#?}");
    }
}

async fn the_handles_own_query_reaches_one_shard(case: Case) {
    let tasks = async |sql: &str| {
        let plan = plan(&case, "COSTS OFF", sql).await;
        let line = plan
            .iter()
            .find_map(|line| line.trim().strip_prefix("Task Count: "));
        line.unwrap().parse::<u32>().unwrap()
    };
    let (_, own) = case.subject.find(acme()).await.unwrap();
    assert_eq!(tasks(&own).await, 1);
    assert!(tasks("SELECT * FROM projects").await > 1);
}
