use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use http::{Request, StatusCode};
use tenant_axum::{Header, Rejection, Resolver, TenantLayer, TenantLayerBuilder};
use tenant_core::{IdType, Scope};

use crate::{request, respond, scope};

fn naming(tenant: &str) -> Request<()> {
    request("/", &[("x-tenant", tenant.as_bytes())])
}

/// Knows `acme` as 1 and `globex` as 2, and lets the caller act for Acme alone.
fn builder(lookups: &Arc<AtomicUsize>) -> TenantLayerBuilder {
    let lookups = lookups.clone();
    TenantLayer::builder(Header::new("x-tenant").or(Header::new("x-also")))
        .lookup(move |name| {
            lookups.fetch_add(1, Ordering::Relaxed);
            std::future::ready(match name.as_str() {
                "acme" | "1" => Ok(Some(1)),
                "globex" => Ok(Some(2)),
                "down" => Err("the database is down"),
                _ => Ok(None),
            })
        })
        .authorize(|_, scope| async {
            (scope.tenant_id() == Some(&1.into())).then(|| scope.with("role", "editor"))
        })
}

#[tokio::test]
async fn an_id_passes_through_if_it_is_of_the_type() {
    let builder = TenantLayer::builder(Header::new("x-tenant")).id_type(IdType::Integer);
    let layer = builder
        .danger_let_any_caller_pick_any_tenant()
        .build()
        .unwrap();
    assert_eq!(scope(&layer, naming("007")).await, Ok(Scope::tenant(7)));
    assert_eq!(scope(&layer, naming("acme")).await, Err(Rejection::Unknown));
}

#[tokio::test]
async fn a_slug_and_an_id_of_one_tenant_agree() {
    let layer = builder(&Arc::default()).build().unwrap();
    let both = request("/", &[("x-tenant", b"acme"), ("x-also", b"1")]);
    assert_eq!(
        scope(&layer, both).await,
        Ok(Scope::tenant(1).with("role", "editor"))
    );
}

#[tokio::test]
async fn responses_do_not_tell_which_tenants_exist() {
    let layer = builder(&Arc::default()).build().unwrap();
    let beside_acme =
        |name: &str| request("/", &[("x-tenant", b"acme"), ("x-also", name.as_bytes())]);
    for request in [
        naming("globex"),
        naming("nobody"),
        beside_acme("globex"),
        beside_acme("nobody"),
    ] {
        let response = respond(&layer, request).await;
        assert_eq!(response.status(), StatusCode::FORBIDDEN);
        assert!(response.headers().is_empty() && response.body().is_none());
    }
}

#[tokio::test]
async fn statuses_can_be_chosen() {
    let hide = |rejection: Rejection| match rejection.status() {
        StatusCode::FORBIDDEN => StatusCode::NOT_FOUND,
        status => status,
    };
    let layer = builder(&Arc::default()).status(hide).build().unwrap();
    for (request, status) in [
        (naming("nobody"), 404),
        (request("/", &[]), 400),
        (naming("down"), 503),
    ] {
        assert_eq!(respond(&layer, request).await.status(), status);
    }
}

#[tokio::test]
async fn authorizing_cannot_swap_the_tenant() {
    for other in [Scope::tenant(2), Scope::system(), Scope::shared()] {
        let swapping =
            builder(&Arc::default()).authorize(move |_, _| std::future::ready(Some(other.clone())));
        assert_eq!(
            scope(&swapping.build().unwrap(), naming("acme")).await,
            Err(Rejection::Forbidden)
        );
    }
}

#[tokio::test]
async fn lookups_are_cached_within_bounds_and_failures_are_not() {
    let lookups = Arc::<AtomicUsize>::default();
    let cost = async |layer: &TenantLayer, name: &str| {
        respond(layer, naming(name)).await;
        lookups.swap(0, Ordering::Relaxed)
    };
    let layer = builder(&lookups)
        .cache(1, Duration::from_secs(600))
        .build()
        .unwrap();
    for (name, expected) in [
        ("acme", 1),
        ("nobody", 1),
        ("acme", 0),
        ("down", 1),
        ("down", 1),
        ("globex", 1),
        ("acme", 1),
    ] {
        assert_eq!(cost(&layer, name).await, expected, "{name}");
    }
    layer.clear_cache();
    assert_eq!(cost(&layer, "acme").await, 1);

    let layer = builder(&lookups)
        .cache(1, Duration::from_millis(1))
        .build()
        .unwrap();
    cost(&layer, "acme").await;
    tokio::time::sleep(Duration::from_millis(2)).await;
    assert_eq!(cost(&layer, "acme").await, 1);
}

#[tokio::test]
async fn a_later_setting_never_drops_an_earlier_check() {
    let builder = || builder(&Arc::default());
    assert!(builder().id_type(IdType::Text).build().is_err());
    let layer = builder()
        .authorize(|_, scope| async { Some(scope) })
        .build()
        .unwrap();
    assert_eq!(
        scope(&layer, naming("globex")).await,
        Err(Rejection::Forbidden)
    );
}
