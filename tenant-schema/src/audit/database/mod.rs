//! One database as the audit sees it: the catalog, privileges, tenant tables and parsed SQL.

mod library;
mod privileges;
mod snapshot;
mod tenancy;

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::Hash;
use std::rc::Rc;

pub(crate) use library::{Library, Path};
pub(crate) use privileges::{Grant, Kind, Privilege, Privileges, Rights};
pub(crate) use snapshot::{Preset, RewriteRule, Snapshot, setting};
pub(crate) use tenancy::{Origin, Tenancy, Tenanted};

use super::intent::Intent;
use super::logic::Judgements;
use super::syntax::Mentions;
use crate::catalog::{Command, Relation};

pub(crate) struct Database<'a> {
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) intent: &'a Intent,
    pub(crate) privileges: &'a Privileges,
    pub(crate) library: Library<'a>,
    pub(crate) tenancy: Tenancy<'a>,
    /// Whether any tenant column is of a type other than a UUID or an integer.
    pub(crate) ids_are_text: bool,
    pub(crate) judgements: Judgements,
    rights: Memo<String, Rc<Rights>>,
    switches: Memo<&'a str, bool>,
}

/// Answers that are worked out once. Working one out may ask for another.
pub(crate) struct Memo<K, V>(RefCell<HashMap<K, V>>);

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Eq + Hash, V: Clone> Memo<K, V> {
    pub(crate) fn get(&self, key: K, make: impl FnOnce() -> V) -> V {
        let known = self.0.borrow().get(&key).cloned();
        known.unwrap_or_else(|| {
            let value = make();
            self.set(key, value.clone());
            value
        })
    }

    pub(crate) fn set(&self, key: K, value: V) {
        self.0.borrow_mut().insert(key, value);
    }
}

impl<'a> Database<'a> {
    pub(crate) fn new(snapshot: &'a Snapshot, intent: &'a Intent) -> Self {
        let library = Library::new(&snapshot.catalog);
        let tenancy = Tenancy::discover(snapshot, intent, &library);
        let columns = tenancy
            .all()
            .iter()
            .filter_map(|found| found.table.column(found.column?));
        let mut types = columns.map(|column| library.base_type(&column.type_name));
        let ids_are_text =
            types.any(|name| !matches!(name, "uuid" | "bigint" | "integer" | "smallint"));
        Self {
            snapshot,
            intent,
            privileges: &snapshot.privileges,
            tenancy,
            ids_are_text,
            library,
            judgements: Judgements::default(),
            rights: Memo::default(),
            switches: Memo::default(),
        }
    }

    pub(crate) fn rights(&self, role: &str) -> Rc<Rights> {
        let work_out = || Rc::new(self.privileges.rights(role));
        self.rights.get(role.to_owned(), work_out)
    }

    /// From now on, takes `role` to be subject to policies.
    pub(crate) fn assume_no_bypass(&self, role: &str) {
        let mut rights = self.privileges.rights(role);
        rights.bypasses_rls = false;
        self.rights.set(role.to_owned(), Rc::new(rights));
    }

    pub(crate) fn rules(&self, relation: &Relation) -> &'a [RewriteRule] {
        let rules = self.snapshot.rules.get(&relation.oid);
        rules.map_or(&[], Vec::as_slice)
    }

    /// The rule that holds a view's query.
    pub(crate) fn view_rule(&self, view: &Relation) -> Option<&'a RewriteRule> {
        let mut rules = self.rules(view).iter();
        rules.find(|rule| rule.command == Command::Select)
    }

    /// Whether `setting` decides which tenant's rows the policies admit.
    pub(crate) fn steers_policies(&self, setting: &str) -> bool {
        let mut names = [&self.intent.setting].into_iter().chain(&self.intent.flag);
        names.any(|name| name.eq_ignore_ascii_case(setting))
    }

    /// Whether running `sql`, or a function that it calls, may change the current tenant.
    pub(crate) fn switches_tenant(&self, sql: &'a str) -> bool {
        let assigns = |found: &Rc<Mentions>| {
            let mut settings = found.assignments.iter().map(|a| a.setting.as_deref());
            settings.any(|setting| setting.is_none_or(|name| self.steers_policies(name)))
        };
        let work_out = || self.library.reached(sql).iter().any(assigns);
        self.switches.get(sql, work_out)
    }
}
