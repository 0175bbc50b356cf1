use http::request::Parts;
use tenant_axum::Rejection::{Conflict, Malformed, Missing, Unauthenticated};
use tenant_axum::{Claim, Extension, Header, PathSegment, Resolver, Subdomain, TenantLayer};
use tenant_core::Scope;

use crate::{acme, request, scope, trusting};

#[tokio::test]
async fn a_header_is_read_once_and_only_as_text() {
    let layer = trusting(Header::new("X-Tenant"));
    let (long, huge) = ([b'a'; 256], [b'a'; 20_000]);
    for (values, expected) in [
        (&[&b" acme\t"[..]][..], acme()),
        (&["株式会社".as_bytes()], Ok(Scope::tenant("株式会社"))),
        (&[], Err(Missing)),
        (&[b""], Err(Malformed)),
        (&[b"acme", b"acme"], Err(Malformed)),
        (&[b"acme, globex"], Err(Malformed)),
        (&[b"acm\xe9"], Err(Malformed)),
        (&[&long], Err(Malformed)),
        (&[&huge], Err(Malformed)),
    ] {
        let headers: Vec<_> = values.iter().map(|value| ("x-tenant", *value)).collect();
        assert_eq!(
            scope(&layer, request("/", &headers)).await,
            expected,
            "{values:?}"
        );
    }
}

#[tokio::test]
async fn a_path_segment_is_decoded_once() {
    let layer = trusting(PathSegment::after("/orgs/"));
    for (path, expected) in [
        ("/orgs/acme/projects?orgs=globex", acme()),
        ("/%6Frgs/%61cme", acme()),
        ("/orgs/%2561", Ok(Scope::tenant("%61"))),
        ("/orgs/", Err(Missing)),
        ("/orgs//acme", Err(Missing)),
        ("/orgsx/acme", Err(Missing)),
        ("/orgs/a%2Fb", Err(Malformed)),
        ("/orgs/%2e%2e/acme", Err(Malformed)),
        ("/orgs/%ff", Err(Malformed)),
        ("/orgs/a%00", Err(Malformed)),
    ] {
        assert_eq!(scope(&layer, request(path, &[])).await, expected, "{path}");
    }
    assert_eq!(
        scope(&trusting(PathSegment::after("/")), request("/acme/x", &[])).await,
        acme()
    );
}

#[tokio::test]
async fn a_host_is_read_as_clients_really_send_it() {
    let layer = trusting(Subdomain::of("Example.com.").except("WWW"));
    for (uri, host, expected) in [
        ("/", "acme.example.com", acme()),
        ("/", "ACME.Example.COM.:8443", acme()),
        ("https://Acme.example.com:443/", "", acme()),
        ("https://acme.example.com/", "acme.example.com:443", acme()),
        (
            "https://acme.example.com/",
            "globex.example.com",
            Err(Malformed),
        ),
        (
            "https://acme.example.com@globex.example.com/",
            "",
            Err(Malformed),
        ),
        ("/", "acme.example.com:x", Err(Malformed)),
        ("/", "", Err(Missing)),
        ("/", "example.com", Err(Missing)),
        ("/", ".example.com", Err(Missing)),
        ("/", "www.example.com", Err(Missing)),
        ("/", "a.acme.example.com", Err(Missing)),
        ("/", "acmeexample.com", Err(Missing)),
        ("/", "acme.example.com.test", Err(Missing)),
        ("/", "[::1]:80", Err(Missing)),
    ] {
        let headers = [("host", host.as_bytes())];
        let headers = if host.is_empty() { &[][..] } else { &headers };
        assert_eq!(
            scope(&layer, request(uri, headers)).await,
            expected,
            "{uri} {host}"
        );
    }
}

#[tokio::test]
async fn a_forwarded_host_counts_only_where_it_is_trusted() {
    let headers = [
        ("host", &b"host.example.com"[..]),
        ("x-forwarded-host", b"legacy.example.com"),
        (
            "forwarded",
            b"for=unknown; Host=\"standard.example.com:443\"",
        ),
    ];
    let domain = || Subdomain::of("example.com");
    for (resolver, expected) in [
        (domain(), "host"),
        (domain().trust_x_forwarded_host(), "legacy"),
        (domain().trust_forwarded(), "standard"),
    ] {
        assert_eq!(
            scope(&trusting(resolver), request("/", &headers)).await,
            Ok(Scope::tenant(expected))
        );
    }
    let appended = [("forwarded", &b"host=a.example.com, host=b.example.com"[..])];
    assert_eq!(
        scope(
            &trusting(domain().trust_forwarded()),
            request("/", &appended)
        )
        .await,
        Err(Malformed)
    );
}

#[derive(Clone)]
struct Session(&'static str);

fn session() -> Extension<Session> {
    Extension::new(|session: &Session| Claim::new(session.0).with("user_id", 7))
}

#[tokio::test]
async fn chains_need_their_claims_to_agree() {
    let query = |request: &Parts| request.uri.query().map(str::to_owned);
    let (either, both) = (
        trusting(session().or(query)),
        trusting(session().and(query)),
    );
    let signed_in = Ok(Scope::tenant("acme").with("user_id", 7));
    for (uri, session, from_either, from_both) in [
        ("/?acme", Some("acme"), signed_in.clone(), signed_in.clone()),
        ("/?globex", Some("acme"), Err(Conflict), Err(Conflict)),
        ("/", Some("acme"), signed_in, Err(Missing)),
        ("/?acme", None, acme(), Err(Unauthenticated)),
        ("/", None, Err(Missing), Err(Unauthenticated)),
    ] {
        let mut request = request(uri, &[]);
        if let Some(tenant) = session {
            request.extensions_mut().insert(Session(tenant));
        }
        assert_eq!(
            scope(&either, request.clone()).await,
            from_either,
            "{uri} {session:?}"
        );
        assert_eq!(scope(&both, request).await, from_both, "{uri} {session:?}");
    }
}

#[test]
fn a_mere_claim_needs_authorizing() {
    fn builds(resolver: impl Resolver) -> bool {
        let error = TenantLayer::builder(resolver).build().err();
        error
            .inspect(|error| assert!(error.to_string().contains("`authorize`")))
            .is_none()
    }
    let header = || Header::new("x-tenant");
    assert!(
        !builds(header()) && !builds(PathSegment::after("/")) && !builds(Subdomain::of("a.test"))
    );
    assert!(!builds(|_: &Parts| Some(1)) && !builds(session().or(header())));
    assert!(
        builds(session()) && builds(header().and(session())) && builds(session().or(session()))
    );
}

#[test]
fn a_resolver_that_could_never_match_is_refused_at_start() {
    for resolver in [
        session().and(Header::new("x tenant")),
        session().and(Subdomain::of("*.example.com")),
    ] {
        assert!(TenantLayer::builder(resolver).build().is_err());
    }
}
