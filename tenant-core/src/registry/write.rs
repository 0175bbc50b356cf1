//! Creates and changes tenants. All of it takes system access.

use super::{Registry, Tenant, tenant, unknown};
use crate::quote::{ident, literal};
use crate::{Error, ErrorKind, IdType, Scope, TenantId};

impl Registry {
    /// Creates an active tenant with a new id. The slug is stored in lower case.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidTenant`] or [`ErrorKind::TenantExists`].
    pub async fn create(&self, name: &str, slug: &str) -> Result<Tenant, Error> {
        self.insert(None, name, slug).await
    }

    /// Like [`create`](Self::create), for a tenant whose rows already have an id.
    pub async fn create_with_id(
        &self,
        id: impl Into<TenantId>,
        name: &str,
        slug: &str,
    ) -> Result<Tenant, Error> {
        let id = id.into().to_type(self.id_type())?;
        self.insert(Some(&id), name, slug).await
    }

    /// Gives a tenant a new name and slug.
    ///
    /// Its old slug is then free for anyone, so let tokens and sessions name tenants by id.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidTenant`] or [`ErrorKind::TenantExists`].
    pub async fn update(
        &self,
        id: impl Into<TenantId>,
        name: &str,
        slug: &str,
    ) -> Result<Tenant, Error> {
        let id = id.into().to_type(self.id_type())?;
        let slug = self.checked_slug(Some(&id), name, slug).await?;
        let [name_column, slug_column] = [&self.table.name, &self.table.slug].map(|c| ident(c));
        let changes = format!(
            "{name_column} = {}, {slug_column} = {}",
            literal(name),
            literal(&slug)
        );
        match self.change(&id, &changes).await {
            Err(error)
                if self
                    .resolve(&slug)
                    .await?
                    .is_some_and(|(holder, _)| holder != id) =>
            {
                Err(exists(&slug).with_source(error))
            }
            result => result,
        }
    }

    /// Stops a tenant from being served, and keeps its rows.
    pub async fn suspend(&self, id: impl Into<TenantId>) -> Result<Tenant, Error> {
        self.change(&id.into(), &self.set_status("suspended")).await
    }

    /// Makes a suspended tenant active again.
    pub async fn restore(&self, id: impl Into<TenantId>) -> Result<Tenant, Error> {
        self.change(&id.into(), &self.set_status("active")).await
    }

    /// The slug to store for tenant `id`, once it and `name` are found valid.
    async fn checked_slug(
        &self,
        id: Option<&TenantId>,
        name: &str,
        slug: &str,
    ) -> Result<String, Error> {
        let slug = tenant::slug(slug)?;
        tenant::check_name(name)?;
        // Where ids are text, a request could not tell one tenant's slug from another's id.
        if self.id_type() == IdType::Text {
            let mut rivals = vec![self.get(&slug).await?.map(|tenant| tenant.id)];
            if let Some(id) = id {
                rivals.push(
                    self.resolve(&id.to_string())
                        .await?
                        .map(|(holder, _)| holder),
                );
            }
            if rivals.iter().flatten().any(|rival| Some(rival) != id) {
                return Err(exists(&slug));
            }
        }
        Ok(slug)
    }

    async fn insert(&self, id: Option<&TenantId>, name: &str, slug: &str) -> Result<Tenant, Error> {
        let slug = self.checked_slug(id, name, slug).await?;
        let id = id.map_or(Ok("DEFAULT".to_owned()), |id| self.id_literal(id))?;
        let table = &self.table;
        let columns = [&table.id, &table.name, &table.slug, &table.status].map(|c| ident(c));
        let insert = format!(
            "INSERT INTO {} ({}) OVERRIDING SYSTEM VALUE VALUES ({id}, {}, {}, 'active') \
             ON CONFLICT DO NOTHING RETURNING *",
            table.quoted(),
            columns.join(", "),
            literal(name),
            literal(&slug)
        );
        let created = self.tenants(&Scope::system(), &insert).await?.pop();
        created.ok_or_else(|| exists(&slug))
    }

    async fn change(&self, id: &TenantId, assignments: &str) -> Result<Tenant, Error> {
        let update = format!(
            "UPDATE {} SET {assignments} WHERE {} = {} AND {} RETURNING *",
            self.table.quoted(),
            ident(&self.table.id),
            self.id_literal(id)?,
            self.is_living()
        );
        let changed = self.tenants(&Scope::system(), &update).await?.pop();
        changed.ok_or_else(|| unknown(id))
    }
}

fn exists(slug: &str) -> Error {
    let message = format!(
        "another tenant, perhaps a deleted one, goes by {slug:?} or by this id: choose another"
    );
    Error::new(ErrorKind::TenantExists, message)
}
