use tenant_core::Error;

use super::{Keys, Steps, Tenancy};

pub(super) struct Layout;

impl Layout {
    pub(super) fn new(tenancy: &Tenancy<'_>, _: &Keys<'_>) -> Result<Self, Error> {
        match tenancy.spec.is_citus() {
            true => Err(tenant_core::schema::spec::invalid(
                "the planner does not support Citus",
            )),
            false => Ok(Self),
        }
    }

    pub(super) fn distribute(&self, _: &Tenancy<'_>, _: &mut Steps) {}
}
