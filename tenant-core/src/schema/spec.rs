//! A declaration once it is checked and merged. Shared with `tenant-schema`; not a stable API.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fmt::Debug;

use super::{MissingTenant, Table, TenantSchema};
use crate::{Error, ErrorKind, IdType, names, quote};

#[derive(Clone, Debug)]
pub struct Spec {
    pub setting: String,
    pub column: String,
    /// `None` when nothing declares it.
    pub id_type: Option<IdType>,
    pub helper_schema: String,
    pub missing_tenant: MissingTenant,
    pub system_flag: bool,
    /// In order of schema and name.
    pub tables: Vec<TableSpec>,
}

#[derive(Clone, Debug)]
pub struct TableSpec {
    pub schema: Option<String>,
    pub name: String,
    pub column: String,
    pub primary_key: Vec<String>,
}

impl Spec {
    pub fn new(schema: &TenantSchema) -> Result<Self, Error> {
        names::check_setting(&schema.setting)?;
        if schema.setting == names::bypass_setting(&schema.setting) {
            return Err(invalid(format!(
                "{} is the bypass flag: hold the tenant in another setting",
                schema.setting
            )));
        }
        check_name("helper schema", &schema.helper_schema)?;
        check_name("column", &schema.column)?;
        let mut merged = BTreeMap::new();
        for table in &schema.tables {
            match merged.entry((&table.schema, &table.name)) {
                Entry::Vacant(entry) => drop(entry.insert(table.clone())),
                Entry::Occupied(mut entry) => merge(entry.get_mut(), table)?,
            }
        }
        Ok(Self {
            setting: schema.setting.clone(),
            column: schema.column.clone(),
            id_type: id_type(schema, merged.values())?,
            helper_schema: schema.helper_schema.clone(),
            missing_tenant: schema.missing_tenant,
            system_flag: schema.system_flag,
            tables: (merged.into_values())
                .map(|table| TableSpec::new(table, schema))
                .collect::<Result<_, _>>()?,
        })
    }

    /// The quoted name of an object in the helper schema.
    pub fn helper(&self, name: &str) -> String {
        quote::qualified(&self.helper_schema, name)
    }

    /// The call that gives the current tenant.
    pub fn reader(&self) -> String {
        format!("{}()", self.helper(names::READER))
    }
}

impl TableSpec {
    fn new(table: Table, schema: &TenantSchema) -> Result<Self, Error> {
        check_name("table", &table.name)?;
        for name in table.schema.iter() {
            check_name("schema", name)?;
        }
        for name in table.column.iter().chain(&table.primary_key) {
            check_name("column", name)?;
        }
        Ok(Self {
            schema: table.schema,
            name: table.name,
            column: table.column.unwrap_or_else(|| schema.column.clone()),
            primary_key: table.primary_key,
        })
    }

    /// Quotes `name` as a relation in this table's schema.
    pub fn beside(&self, name: &str) -> String {
        match &self.schema {
            Some(schema) => quote::qualified(schema, name),
            None => quote::ident(name),
        }
    }

    pub fn quoted(&self) -> String {
        self.beside(&self.name)
    }
}

fn merge(into: &mut Table, other: &Table) -> Result<(), Error> {
    let name = &other.name;
    agree(name, "tenant column", &mut into.column, &other.column)?;
    agree(name, "id type", &mut into.id_type, &other.id_type)?;
    // A struct may hold only part of the key, and link order must not decide the result.
    let rank = |key: &Vec<String>| (key.len(), key.clone());
    if rank(&other.primary_key) > rank(&into.primary_key) {
        into.primary_key.clone_from(&other.primary_key);
    }
    Ok(())
}

fn agree<T: Clone + Debug + PartialEq>(
    table: &str,
    what: &str,
    into: &mut Option<T>,
    other: &Option<T>,
) -> Result<(), Error> {
    match (&*into, other) {
        (Some(one), Some(other)) if one != other => Err(invalid(format!(
            "the table {table:?} is declared twice, with the {what} {one:?} and {other:?}: make \
             the declarations agree"
        ))),
        (None, _) => {
            into.clone_from(other);
            Ok(())
        }
        _ => Ok(()),
    }
}

fn id_type<'a>(
    schema: &TenantSchema,
    tables: impl Iterator<Item = &'a Table>,
) -> Result<Option<IdType>, Error> {
    let option = (schema.id_type).map(|id_type| (id_type, "the id_type option".to_owned()));
    let tables = tables.filter_map(|table| Some((table.id_type?, format!("{:?}", table.name))));
    let mut declared = option.into_iter().chain(tables);
    let Some((first, source)) = declared.next() else {
        return Ok(None);
    };
    match declared.find(|(id_type, _)| *id_type != first) {
        None => Ok(Some(first)),
        Some((other, table)) => Err(invalid(format!(
            "tenant ids are {} in {source} but {} in {table}: give every tenant column one type",
            first.as_sql(),
            other.as_sql()
        ))),
    }
}

/// Refuses a name that Postgres would reject, or silently cut short.
pub fn check_name(what: &str, name: &str) -> Result<(), Error> {
    if (1..=names::MAX_IDENTIFIER).contains(&name.len()) && !name.contains('\0') {
        return Ok(());
    }
    let shown: String = name.chars().take(2 * names::MAX_IDENTIFIER).collect();
    Err(invalid(format!(
        "{shown:?} cannot name a {what}: use 1 to {} bytes, with no NUL",
        names::MAX_IDENTIFIER
    )))
}

pub fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidConfig, message)
}
