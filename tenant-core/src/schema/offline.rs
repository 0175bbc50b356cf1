//! The script that needs no database: it looks at the catalog only when it runs.

use super::spec::{Spec, TableSpec, invalid};
use super::sql::{helpers, naming, policies};
use crate::Error;
use crate::quote::{body, comment, ident, literal};

pub(super) fn up(spec: &Spec) -> Result<String, Error> {
    let mut sections = vec![section("Helpers", &helpers::install(spec))];
    for table in tables(spec)? {
        let name = table.quoted();
        let mut statements = vec![
            format!(
                "ALTER TABLE {name} ALTER {} SET DEFAULT {}",
                ident(&table.column),
                spec.reader()
            ),
            index(table),
            format!("ALTER TABLE {name} ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY"),
        ];
        statements.extend(drop_policies(table));
        statements.extend(policies::create(spec, table));
        sections.push(section(&name, &statements));
    }
    Ok(sections.join("\n"))
}

pub(super) fn down(spec: &Spec) -> Result<String, Error> {
    let mut sections = Vec::new();
    for table in tables(spec)?.iter().rev() {
        let name = table.quoted();
        let mut statements = drop_policies(table);
        statements.extend([
            format!("ALTER TABLE {name} NO FORCE ROW LEVEL SECURITY, DISABLE ROW LEVEL SECURITY"),
            format!(
                "DROP INDEX IF EXISTS {}",
                table.beside(&naming::tenant_index(&table.name))
            ),
            format!(
                "ALTER TABLE {name} ALTER {} DROP DEFAULT",
                ident(&table.column)
            ),
        ]);
        sections.push(section(&name, &statements));
    }
    sections.push(section("Helpers", &[helpers::remove(spec)]));
    Ok(sections.join("\n"))
}

fn tables(spec: &Spec) -> Result<&[TableSpec], Error> {
    if spec.tables.is_empty() {
        return Err(invalid(
            "no table is declared, so nothing would be protected: mark an entity with \
             #[tenant_scoped] and add it with `table`",
        ));
    }
    Ok(&spec.tables)
}

fn section(title: &str, statements: &[String]) -> String {
    format!("{}\n{};\n", comment(title), statements.join(";\n"))
}

fn drop_policies(table: &TableSpec) -> Vec<String> {
    let drop = |name| {
        format!(
            "DROP POLICY IF EXISTS {} ON {}",
            ident(name),
            table.quoted()
        )
    };
    vec![drop(policies::ACCESS), drop(policies::BOUNDARY)]
}

fn index(table: &TableSpec) -> String {
    let key = table.primary_key.iter().filter(|key| **key != table.column);
    let columns: Vec<String> = [&table.column]
        .into_iter()
        .chain(key)
        .map(|c| ident(c))
        .collect();
    let block = format!(
        "
BEGIN
    IF NOT EXISTS (
        SELECT FROM pg_catalog.pg_index i
        JOIN pg_catalog.pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[0]
        WHERE i.indrelid = {}::regclass AND a.attname = {} AND i.indisvalid AND i.indpred IS NULL
    ) THEN
        CREATE INDEX {} ON {} ({});
    END IF;
END ",
        literal(&table.quoted()),
        literal(&table.column),
        ident(&naming::tenant_index(&table.name)),
        table.quoted(),
        columns.join(", ")
    );
    format!("DO {}", body(&block))
}
