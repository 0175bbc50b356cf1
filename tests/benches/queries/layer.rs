//! What the tower layer adds to a request whose tenant is cached.

use std::convert::Infallible;
use std::future::ready;
use std::time::Instant;

use http::{Request, Response};
use jsonwebtoken::{EncodingKey, get_current_timestamp};
use tenant_axum::{Header, Jwt, Resolver, Subdomain, TenantLayer};
use tenant_tests::fixture::ACME;
use tower::util::BoxCloneService;
use tower::{Layer, Service, service_fn};

use crate::measure::median;

const SECRET: &[u8] = b"a secret that is only for the benchmark";
const CALLS: u32 = 1_000;

fn layer(resolver: impl Resolver) -> TenantLayer {
    let builder = TenantLayer::builder(resolver).lookup(|_| ready(Ok::<_, Infallible>(Some(ACME))));
    builder
        .authorize(|_, scope| ready(Some(scope)))
        .build()
        .unwrap()
}

pub async fn run() {
    let claims = serde_json::json!({"tenant_id": "acme", "exp": get_current_timestamp() + 3600});
    let key = EncodingKey::from_secret(SECRET).unwrap();
    let token = jsonwebtoken::encode(&Default::default(), &claims, &key).unwrap();
    let request = Request::builder()
        .header("host", "acme.example.com")
        .header("x-tenant", "acme");
    let request = request
        .header("authorization", format!("Bearer {token}"))
        .body(())
        .unwrap();

    let handler = service_fn(|_: Request<()>| ready(Ok::<_, Infallible>(Response::new(()))));
    let wrap = |layer: TenantLayer| BoxCloneService::new(layer.layer(handler));
    let mut services = [
        ("none", BoxCloneService::new(handler), Vec::new()),
        ("header", wrap(layer(Header::new("x-tenant"))), Vec::new()),
        (
            "subdomain",
            wrap(layer(Subdomain::of("example.com"))),
            Vec::new(),
        ),
        ("JWT (HS256)", wrap(layer(Jwt::hs256(SECRET))), Vec::new()),
    ];
    for _ in 0..101 {
        for (_, service, samples) in &mut services {
            let start = Instant::now();
            for _ in 0..CALLS {
                assert!(
                    service
                        .call(request.clone())
                        .await
                        .unwrap()
                        .status()
                        .is_success()
                );
            }
            samples.push(start.elapsed().as_secs_f64() * 1e6 / f64::from(CALLS));
        }
    }
    let [(_, bare), layered @ ..] = services.map(|(name, _, samples)| (name, median(samples)));
    println!("| resolver    | added to a cached request, µs |\n|-------------|---|");
    for (name, micros) in layered {
        println!("| {name:11} | {:.2} |", micros - bare);
    }
}
