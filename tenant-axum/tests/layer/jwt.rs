use jsonwebtoken::{Algorithm, EncodingKey, Header, get_current_timestamp};
use serde_json::{Value, json};
use tenant_axum::Rejection::Unauthenticated;
use tenant_axum::{Jwt, Rejection, TenantLayer};
use tenant_core::{IdType, Scope};

use crate::{acme, request, respond, scope};

const SECRET: &[u8] = b"a secret of sixty-four bytes, which is enough for HS512 as well.";

fn sign(algorithm: Algorithm, secret: &[u8], changes: Value) -> String {
    let mut claims = json!({"tenant_id": "acme", "exp": get_current_timestamp() + 3600});
    for (name, value) in changes.as_object().unwrap() {
        claims[name] = value.clone();
    }
    claims
        .as_object_mut()
        .unwrap()
        .retain(|_, value| !value.is_null());
    let key = EncodingKey::from_secret(secret).unwrap();
    jsonwebtoken::encode(&Header::new(algorithm), &claims, &key).unwrap()
}

fn token(changes: Value) -> String {
    sign(Algorithm::HS256, SECRET, changes)
}

fn layer(jwt: Jwt) -> TenantLayer {
    TenantLayer::builder(jwt)
        .id_type(IdType::Text)
        .build()
        .unwrap()
}

async fn present(layer: &TenantLayer, scheme: &str, token: &str) -> Result<Scope, Rejection> {
    let value = format!("{scheme} {}", token.trim());
    scope(layer, request("/", &[("authorization", value.as_bytes())])).await
}

#[tokio::test]
async fn the_scheme_is_read_in_any_case() {
    let layer = layer(Jwt::hs256(SECRET));
    for scheme in ["Bearer", "bearer", "BEARER  "] {
        assert_eq!(present(&layer, scheme, &token(json!({}))).await, acme());
    }
    assert_eq!(
        present(&layer, "Basic", &token(json!({}))).await,
        Err(Unauthenticated)
    );
    let response = respond(&layer, request("/", &[])).await;
    assert_eq!(response.status(), 401);
    assert_eq!(response.headers()["www-authenticate"], "Bearer");
}

#[tokio::test]
async fn signature_algorithm_and_time_are_always_verified() {
    let (layer, now, good) = (
        layer(Jwt::hs256(SECRET)),
        get_current_timestamp(),
        token(json!({})),
    );
    let other = token(json!({"tenant_id": "globex"}));
    let part = |token: &str, n: usize| token.split('.').nth(n).unwrap().to_owned();
    let unsigned = "eyJhbGciOiJub25lIn0"; // {"alg":"none"}
    for bad in [
        format!("{}.{}.{}", part(&good, 0), part(&other, 1), part(&good, 2)),
        format!("{unsigned}.{}.", part(&good, 1)),
        sign(Algorithm::HS256, &SECRET[1..], json!({})),
        sign(Algorithm::HS512, SECRET, json!({})),
        token(json!({"exp": now - 2})),
        token(json!({"exp": null})),
        token(json!({"exp": "never"})),
        token(json!({"nbf": now + 3600})),
        token(json!({"aud": "another service"})),
        token(json!({"tenant_id": null})),
        token(json!({"tenant_id": ["acme"]})),
        token(json!({"tenant_id": 1.5})),
        "not a token".to_owned(),
    ] {
        assert_eq!(
            present(&layer, "Bearer", &bad).await,
            Err(Unauthenticated),
            "{bad}"
        );
    }
}

#[tokio::test]
async fn issuer_audience_and_context_are_required_once_named() {
    let layer = layer(
        Jwt::hs256(SECRET)
            .claim("org")
            .issuer("us")
            .audience("api")
            .context("user_id", "sub"),
    );
    let claims = json!({"org": 7, "iss": "us", "aud": "api", "sub": "ada"});
    let expected = Scope::tenant("7").with("user_id", "ada");
    assert_eq!(
        present(&layer, "Bearer", &token(claims.clone())).await,
        Ok(expected)
    );
    for (name, wrong) in [
        ("iss", json!("them")),
        ("iss", json!(null)),
        ("aud", json!(null)),
        ("sub", json!(null)),
    ] {
        let mut claims = claims.clone();
        claims[name] = wrong;
        assert_eq!(
            present(&layer, "Bearer", &token(claims)).await,
            Err(Unauthenticated),
            "{name}"
        );
    }
}

// The private keys were thrown away once these tokens, which expire in the year 3000, were signed.
#[tokio::test]
async fn public_keys_verify_their_own_tokens_alone() {
    let rsa = include_bytes!("keys/rs256.pem");
    let keys = [
        (Jwt::rs256(rsa), include_str!("keys/rs256.jwt")),
        (
            Jwt::es256(include_bytes!("keys/es256.pem")),
            include_str!("keys/es256.jwt"),
        ),
        (
            Jwt::eddsa(include_bytes!("keys/eddsa.pem")),
            include_str!("keys/eddsa.jwt"),
        ),
    ];
    let all = layer(
        keys.iter()
            .fold(Jwt::hs256(SECRET), |all, (jwt, _)| all.or_key(jwt.clone())),
    );
    for (jwt, own) in &keys {
        assert_eq!(present(&all, "Bearer", own).await, acme());
        for (_, token) in &keys {
            assert_eq!(
                present(&layer(jwt.clone()), "Bearer", token).await.is_ok(),
                token == own
            );
        }
    }
    let keyed_with_the_public_key = sign(Algorithm::HS256, rsa, json!({}));
    assert_eq!(
        present(&all, "Bearer", &keyed_with_the_public_key).await,
        Err(Unauthenticated)
    );

    let from_windows = format!(
        "\u{feff}{}",
        include_str!("keys/rs256.pem").replace('\n', "\r\n")
    );
    assert_eq!(
        present(&layer(Jwt::rs256(from_windows)), "Bearer", keys[0].1).await,
        acme()
    );
}

#[test]
fn a_weak_or_unreadable_key_is_refused_at_start_and_not_shown() {
    for jwt in [
        Jwt::hs256("hunter2"),
        Jwt::rs256("hunter2"),
        Jwt::hs256(SECRET).or_key(Jwt::hs256("")),
    ] {
        let shown =
            format!("{jwt:?}") + &TenantLayer::builder(jwt).build().unwrap_err().to_string();
        assert!(
            shown.contains("key is not valid") && !shown.contains("hunter2"),
            "{shown}"
        );
    }
}
