//! Finds the tables that hold tenants' rows.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::{Library, Path, Snapshot};
use crate::audit::intent::Intent;
use crate::audit::syntax::{Expr, Mentions};
use crate::catalog::{Catalog, Command, Constraint, Index, IndexKey, Oid, Relation, RelationKind};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tenanted<'a> {
    pub(crate) table: &'a Relation,
    pub(crate) column: Option<&'a str>,
    pub(crate) origin: Origin<'a>,
}

/// Why a table is taken to hold tenants' rows.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Origin<'a> {
    /// It has a tenant column.
    Column,
    /// It lists the tenants themselves, one row each.
    Root,
    /// It refers to this table, or inherits from it.
    Child(&'a Relation),
    /// A query on it returns the rows of this table, which inherits from it.
    Ancestor(&'a Relation),
    /// A trigger, a rule or a foreign server fills it from this table.
    Copy(&'a Relation),
}

/// The tenant tables, each after the one through which it was found.
pub(crate) struct Tenancy<'a> {
    catalog: &'a Catalog,
    intent: &'a Intent,
    tables: Vec<Tenanted<'a>>,
    positions: HashMap<Oid, usize>,
    /// The indexes that foreign keys rest on.
    referenced: HashSet<Oid>,
}

type Referrers<'a> = HashMap<Oid, Vec<(&'a Relation, &'a Constraint)>>;

impl Tenanted<'_> {
    /// The commands that can reach a tenant's data through this table.
    pub(crate) fn commands(&self) -> &'static [Command] {
        use Command::{Delete, Insert, Select, Update};
        match self.origin {
            Origin::Copy(_) => &[Select],
            Origin::Ancestor(_) => &[Select, Update, Delete],
            _ => &[Select, Insert, Update, Delete],
        }
    }

    pub(crate) fn is_root(&self) -> bool {
        matches!(self.origin, Origin::Root)
    }
}

impl<'a> Tenancy<'a> {
    pub(super) fn discover(snapshot: &'a Snapshot, intent: &'a Intent, sql: &Library<'a>) -> Self {
        let catalog = &snapshot.catalog;
        let mut tenancy = Self {
            catalog,
            intent,
            tables: Vec::new(),
            positions: HashMap::new(),
            referenced: HashSet::new(),
        };
        let mut referrers = Referrers::new();
        for table in &catalog.relations {
            for key in table.foreign_keys() {
                let list = referrers.entry(key.references.unwrap_or_default());
                list.or_default().push((table, key));
                tenancy.referenced.extend(key.index);
            }
            let declared = intent.columns.get(&table.oid).and_then(Option::as_ref);
            if let Some(column) = table.column(declared.unwrap_or(&intent.column)) {
                let may_be_root =
                    column.name != intent.column || intent.registry == Some(table.oid);
                tenancy.add_by_column(table, &column.name, may_be_root);
            } else if let Some(column) = compared_column(table, &intent.setting, sql) {
                tenancy.add_by_column(table, column, true);
            }
        }
        tenancy.spread(|tenancy, found| tenancy.follow_column(found, &referrers));
        tenancy.spread(|tenancy, found| {
            let referring = referrers.get(&found.table.oid).into_iter().flatten();
            let heirs = tenancy.relations(&found.table.children);
            for child in referring.map(|(child, _)| *child).chain(heirs) {
                tenancy.add(child, None, Origin::Child(found.table));
            }
        });
        tenancy.spread(|tenancy, found| {
            for parent in tenancy.relations(&found.table.parents) {
                tenancy.add(parent, None, Origin::Ancestor(found.table));
            }
        });
        tenancy.spread(|tenancy, found| {
            for copy in filled_from(found.table, snapshot, sql) {
                tenancy.add(copy, None, Origin::Copy(found.table));
            }
        });
        for table in &catalog.relations {
            let remote = snapshot.traits.remote_names.get(&table.oid);
            let twins = remote.map(|name| sql.relations(&[name.as_str().into()], &Path::Any));
            let mut twins = twins.into_iter().flatten();
            if let Some(twin) = twins.find(|twin| tenancy.of(twin).is_some()) {
                tenancy.add(table, None, Origin::Copy(twin));
            }
        }
        tenancy
    }

    pub(crate) fn all(&self) -> &[Tenanted<'a>] {
        &self.tables
    }

    pub(crate) fn of(&self, relation: &Relation) -> Option<Tenanted<'a>> {
        Some(self.tables[*self.positions.get(&relation.oid)?])
    }

    /// Whether `first` was found before `second`, and so not through it.
    pub(crate) fn precedes(&self, first: &Relation, second: &Relation) -> bool {
        self.positions.get(&first.oid) < self.positions.get(&second.oid)
    }

    pub(crate) fn is_referenced(&self, index: &Index) -> bool {
        self.referenced.contains(&index.oid)
    }

    /// The tenant table that `key` points at.
    pub(crate) fn target(&self, key: &Constraint) -> Option<Tenanted<'a>> {
        let target = self.of(self.catalog.relation(key.references?)?)?;
        (!matches!(target.origin, Origin::Ancestor(_) | Origin::Copy(_))).then_some(target)
    }

    /// Whether `key` can only join rows of one tenant.
    pub(crate) fn holds_tenant(&self, child: Tenanted, key: &Constraint) -> bool {
        let theirs = self.target(key).and_then(|parent| parent.column);
        let mut pairs = key.columns.iter().zip(&key.referenced_columns);
        key.is_enforced() && pairs.any(|(a, b)| child.column == Some(a) && theirs == Some(b))
    }

    fn relations(&self, oids: &'a [Oid]) -> impl Iterator<Item = &'a Relation> + use<'a> {
        let catalog = self.catalog;
        oids.iter().filter_map(|&oid| catalog.relation(oid))
    }

    /// Visits every table, those that the visits add included.
    fn spread(&mut self, mut visit: impl FnMut(&mut Self, Tenanted<'a>)) {
        let mut next = 0;
        while let Some(&found) = self.tables.get(next) {
            visit(self, found);
            next += 1;
        }
    }

    /// A column that a foreign key pairs with a tenant column is one too, whatever its name.
    fn follow_column(&mut self, found: Tenanted<'a>, referrers: &Referrers<'a>) {
        let paired = |ours: &[String], theirs: &'a [String]| {
            theirs.get(ours.iter().position(|name| Some(&**name) == found.column)?)
        };
        for key in found.table.foreign_keys() {
            let parent = key.references.and_then(|oid| self.catalog.relation(oid));
            if let Some((parent, column)) =
                parent.zip(paired(&key.columns, &key.referenced_columns))
            {
                self.add_by_column(parent, column, true);
            }
        }
        for (child, key) in referrers.get(&found.table.oid).into_iter().flatten() {
            if let Some(column) = paired(&key.referenced_columns, &key.columns) {
                self.add_by_column(child, column, false);
            }
        }
        let parents = self.relations(&found.table.parents);
        for relative in parents.chain(self.relations(&found.table.children)) {
            if let Some(column) = found.column.and_then(|name| relative.column(name)) {
                self.add(relative, Some(&column.name), found.origin);
            }
        }
    }

    fn add_by_column(&mut self, table: &'a Relation, column: &'a str, may_be_root: bool) {
        let key = [IndexKey::Column(column.to_owned())];
        let is_key = table.indexes.iter().any(|i| i.unique && i.keys == key);
        let refers = table.foreign_keys().any(|key| key.columns == [column]);
        let root = may_be_root && is_key && !refers;
        let origin = if root { Origin::Root } else { Origin::Column };
        self.add(table, Some(column), origin);
    }

    fn add(&mut self, table: &'a Relation, column: Option<&'a str>, origin: Origin<'a>) {
        let holds_rows = table.is_table() || table.kind == RelationKind::ForeignTable;
        let through_parent = self.intent.columns.get(&table.oid) == Some(&None);
        let ruled_out =
            self.intent.shared.contains(&table.oid) || (through_parent && column.is_some());
        if holds_rows && !ruled_out && self.of(table).is_none() {
            self.positions.insert(table.oid, self.tables.len());
            self.tables.push(Tenanted {
                table,
                column,
                origin,
            });
        }
    }
}

/// The column that a policy of `table` compares with the current tenant.
fn compared_column<'a>(table: &'a Relation, setting: &str, sql: &Library<'a>) -> Option<&'a str> {
    let names_it = |text: &str| text.eq_ignore_ascii_case(setting);
    let reads_it = |found: &Rc<Mentions>| found.strings.iter().any(|text| names_it(text));
    let is_tenant = |expr: &Expr| {
        expr.bare().any(&|part| match part.bare() {
            Expr::Call(name, arguments) => {
                let mut constants = arguments.iter().map(Expr::bare);
                let mut functions = sql.functions(name, &Path::Printed).into_iter();
                constants.any(|x| matches!(x, Expr::Text(text) if names_it(text)))
                    || (arguments.is_empty()
                        && functions.any(|f| sql.reached(&f.source).iter().any(reads_it)))
            }
            _ => false,
        })
    };
    let texts = (table.policies.iter()).flat_map(|p| p.using.iter().chain(&p.check));
    let policies: Vec<_> = texts.map(|text| sql.expression(text)).collect();
    let mut pending: Vec<&Expr> = policies.iter().map(|policy| &**policy).collect();
    while let Some(expr) = pending.pop() {
        if let Expr::Equal(a, b) = expr {
            for (column, other) in [(a, b), (b, a)] {
                if let Expr::Name(name) = column.bare()
                    && is_tenant(other)
                {
                    return Some(&table.column(name.last()?)?.name);
                }
            }
        }
        pending.extend(expr.operands());
    }
    None
}

/// The tables without policies into which a trigger or rule of `table` inserts its rows' values.
fn filled_from<'a>(
    table: &Relation,
    snapshot: &'a Snapshot,
    sql: &Library<'a>,
) -> Vec<&'a Relation> {
    let triggers = table.triggers.iter().filter(|trigger| trigger.enabled);
    let functions = triggers.filter_map(|trigger| sql.function(trigger.function));
    let rules = snapshot.rules.get(&table.oid).into_iter().flatten();
    let texts = (functions.map(|f| (&f.source, Path::Any.inside(f))))
        .chain(rules.map(|rule| (&rule.definition, Path::Printed)));
    let mut copies = Vec::new();
    for (text, path) in texts {
        let inserts = &sql.mentions(text).copies;
        copies.extend(inserts.iter().flat_map(|name| sql.relations(name, &path)));
    }
    copies.retain(|copy| !copy.rls_enabled);
    copies
}
