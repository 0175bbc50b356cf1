//! One ORM, doing one variant's way of keeping tenants apart.

use std::sync::Arc;

use async_trait::async_trait;
use tenant_core::Config;
use tenant_testing::{Role, TestDatabase};
use tenant_tests::subject::Options;

use crate::data::Input;
use crate::{diesel_clients, seaorm_client};

pub const PAGE: usize = 20;

macro_rules! named {
    ($name:ident { $($(#[$doc:meta])* $variant:ident = $text:literal,)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[allow(clippy::enum_variant_names, reason = "SeaORM is its name")]
        pub enum $name { $($(#[$doc])* $variant,)* }

        impl $name {
            pub const ALL: [Self; [$($text),*].len()] = [$(Self::$variant),*];

            #[allow(dead_code, reason = "no option picks a variant")]
            pub fn named(name: &str) -> Option<Self> {
                Self::ALL.into_iter().find(|known| known.name() == name)
            }

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }
        }
    };
}

named!(Orm {
    SeaOrm = "seaorm",
    Diesel = "diesel",
    DieselAsync = "diesel-async",
});

named!(Variant {
    /// A hand-written filter, as a role to which policies do not apply.
    Plain = "plain",
    /// BEGIN, `set_config`, the query, COMMIT.
    Recipe = "recipe",
    /// Set for the session on checkout, and reset on release.
    Session = "session",
    Transaction = "transaction",
    Fast = "fast",
});

named!(Workload {
    PkRead = "pk_read",
    Page = "page",
    Join = "join",
    Insert = "insert",
    /// A `pk_read`, a `page` and an `insert`.
    Transaction = "transaction",
    /// `pk_read` from many clients at once.
    Throughput = "throughput",
});

impl Workload {
    pub fn statements(self) -> &'static [Self] {
        match self {
            Self::PkRead | Self::Throughput => &[Self::PkRead],
            Self::Page => &[Self::Page],
            Self::Join => &[Self::Join],
            Self::Insert => &[Self::Insert],
            Self::Transaction => &[Self::PkRead, Self::Page, Self::Insert],
        }
    }

    /// Fails the run if a statement gave a wrong answer, however fast.
    pub fn check(self, input: Input, tenants: Vec<uuid::Uuid>) {
        let rows = if self == Self::Page { PAGE } else { 1 };
        assert!(tenants.len() == rows && tenants.iter().all(|id| *id == input.tenant));
    }
}

#[async_trait]
pub trait Client: Send + Sync {
    async fn call(&self, workload: Workload, input: Input);

    /// Runs a query whose one row has the text column `value`, on a connection of the pool.
    async fn value(&self, sql: &str) -> String;
}

#[derive(Clone)]
pub struct Setup {
    pub app_url: String,
    pub bypass_url: String,
    pub pool_size: u32,
    /// Whether our variants repeat the tenant in a filter, as the handle's own `find` does.
    pub own_filter: bool,
}

/// What a client is made from.
pub struct Settings {
    pub variant: Variant,
    pub options: Options,
    pub has_filter: bool,
}

impl Setup {
    pub fn new(db: &TestDatabase, own_filter: bool) -> Self {
        Self {
            app_url: db.url(Role::App),
            bypass_url: db.url(Role::System),
            pool_size: 4,
            own_filter,
        }
    }

    pub async fn connect(&self, orm: Orm, variant: Variant) -> Arc<dyn Client> {
        let url = if variant == Variant::Plain {
            &self.bypass_url
        } else {
            &self.app_url
        };
        let mut options = Options::new(url.clone());
        options.size = self.pool_size;
        if variant == Variant::Transaction {
            options.config = Config::new().force_transactions();
        }
        let is_ours = matches!(variant, Variant::Transaction | Variant::Fast);
        let has_filter = variant == Variant::Plain || (is_ours && self.own_filter);
        let settings = Settings {
            variant,
            options,
            has_filter,
        };
        match orm {
            Orm::SeaOrm => Arc::new(seaorm_client::SeaOrm::connect(settings).await),
            Orm::Diesel => Arc::new(diesel_clients::blocking::connect(settings)),
            Orm::DieselAsync => Arc::new(diesel_clients::asynchronous::connect(settings).await),
        }
    }
}

impl Settings {
    /// Stops the run rather than measure one path under the other's name.
    pub fn check_mode(&self, mode: tenant_core::Mode) {
        assert_eq!(
            mode == tenant_core::Mode::Fast,
            self.variant == Variant::Fast,
            "{mode}"
        );
    }
}
