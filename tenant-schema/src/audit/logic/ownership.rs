//! Decides whose a row is, from what is known of it.

use std::collections::{BTreeMap, BTreeSet};

use super::case::{Case, Fact, Row, Term};
use super::context::{Eval, World};
use crate::audit::database::Tenanted;
use crate::catalog::{Constraint, Index};

/// Ids that stand for "no tenant" where a policy cannot use NULL.
const NOBODY: [&str; 2] = ["00000000-0000-0000-0000-000000000000", "-1"];

/// What counts as proof.
#[derive(Clone, Copy, Debug)]
pub(super) struct Standard {
    /// Whether a row that is no tenant's will do.
    pub(super) shared: bool,
    /// Whether a row is the tenant's because one of theirs refers to it. This trusts the foreign
    /// keys, so it cannot serve to check them.
    pub(super) by_children: bool,
}

pub(super) struct Ownership<'e, 'd, 'a> {
    eval: &'e Eval<'d, 'a>,
    case: &'e Case,
    /// Terms with one number are the same.
    classes: BTreeMap<Term, usize>,
    own: BTreeSet<Row>,
}

impl<'e, 'd, 'a> Ownership<'e, 'd, 'a> {
    pub(super) fn new(eval: &'e Eval<'d, 'a>, case: &'e Case, standard: Standard) -> Self {
        let mut known = Self {
            eval,
            case,
            classes: BTreeMap::new(),
            own: BTreeSet::new(),
        };
        let mut rows = BTreeSet::new();
        let mut note = |term: &Term| match term {
            Term::Column(row, _) => rows.insert(*row),
            _ => false,
        };
        for fact in &case.facts {
            match fact {
                Fact::Same(a, b) => {
                    note(a);
                    note(b);
                    known.unite(a.clone(), b.clone());
                }
                Fact::Null(term) => drop(note(term)),
                Fact::Own(row) => known.claim(*row),
                Fact::Shared(row) if standard.shared => drop(known.own.insert(*row)),
                _ => {}
            }
        }
        rows.extend(&known.own);
        loop {
            let mut open = rows.iter().filter(|row| !known.own.contains(row));
            match open.find(|&&row| known.follows(row, standard)) {
                // A shared row's tenant column does not hold the tenant.
                Some(&row) if standard.shared => drop(known.own.insert(row)),
                Some(&row) => known.claim(row),
                None => return known,
            }
        }
    }

    pub(super) fn is_own(&self, row: Row) -> bool {
        let impossible = |fact: &Fact| matches!(fact, Fact::Null(term) if self.is_present(term));
        self.own.contains(&row)
            || self.case.has(&Fact::Absent(row))
            || self.case.facts.iter().any(impossible)
    }

    pub(super) fn is_tenant(&self, term: &Term) -> bool {
        self.same(term, &Term::Tenant)
    }

    /// Whether `key` of `row` points at nothing, or at a row of the tenant's.
    pub(super) fn holds_key(&self, row: Row, key: &Constraint) -> bool {
        (key.columns.iter()).any(|name| self.case.has(&Fact::Null(column(row, name))))
            || self.own.iter().any(|&parent| self.points(row, key, parent))
    }

    fn tenanted(&self, row: Row) -> Option<Tenanted<'a>> {
        self.eval.db.tenancy.of(self.eval.rows[row].relation?)
    }

    fn claim(&mut self, row: Row) {
        self.own.insert(row);
        if let Some(name) = self.tenanted(row).and_then(|table| table.column) {
            self.unite(column(row, name), Term::Tenant);
        }
    }

    fn follows(&self, row: Row, standard: Standard) -> bool {
        let Some(table) = self.tenanted(row) else {
            return false;
        };
        let by_column = table.column.is_some_and(|name| {
            let tenant = column(row, name);
            let is = |text: &str| self.same(&tenant, &Term::Text(text.into()));
            let nobody = self.case.has(&Fact::Null(tenant.clone())) || NOBODY.into_iter().any(is);
            // No tenant's id is empty.
            self.is_tenant(&tenant)
                || (self.eval.world != World::Set && is(""))
                || (standard.shared && nobody)
        });
        by_column
            || self.own.iter().any(|&other| {
                self.belongs_with(row, other)
                    || (standard.by_children && self.belongs_with(other, row))
            })
    }

    /// Whether `child` refers to `parent` by a key that cannot cross tenants.
    fn belongs_with(&self, child: Row, parent: Row) -> bool {
        self.tenanted(child).is_some_and(|table| {
            table.table.foreign_keys().any(|key| {
                (table.column.is_none() || self.eval.db.tenancy.holds_tenant(table, key))
                    && self.points(child, key, parent)
            })
        })
    }

    /// Whether `parent` is the very row that `key` of `child` refers to.
    fn points(&self, child: Row, key: &Constraint, parent: Row) -> bool {
        let table = self.eval.rows[parent].relation;
        let Some(table) = table.filter(|table| key.references == Some(table.oid)) else {
            return false;
        };
        let matched = |name: &str| {
            let mut pairs = key.columns.iter().zip(&key.referenced_columns);
            pairs.any(|(a, b)| b == name && self.same(&column(child, a), &column(parent, b)))
        };
        let identifies = |index: &Index| {
            (index.unique && index.valid && index.predicate.is_none())
                && index.keys.iter().all(|k| k.column().is_some_and(matched))
        };
        // Postgres does not check a key that has a NULL in it.
        (key.columns.iter()).all(|name| self.is_present(&column(child, name)))
            && table.indexes.iter().any(identifies)
    }

    fn is_present(&self, term: &Term) -> bool {
        let present =
            |t: &Term| !self.eval.may_be_null(t) || self.case.has(&Fact::NotNull(t.clone()));
        present(term) || (self.classes.keys()).any(|other| self.same(term, other) && present(other))
    }

    fn same(&self, a: &Term, b: &Term) -> bool {
        a == b || (self.classes.get(a)).is_some_and(|class| self.classes.get(b) == Some(class))
    }

    fn unite(&mut self, a: Term, b: Term) {
        let [kept, dropped] = [a, b].map(|term| {
            let fresh = self.classes.len();
            *self.classes.entry(term).or_insert(fresh)
        });
        let members = self.classes.values_mut().filter(|class| **class == dropped);
        members.for_each(|class| *class = kept);
    }
}

fn column(row: Row, name: &str) -> Term {
    Term::Column(row, name.into())
}
