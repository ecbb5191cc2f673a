//! Access control: bearer tokens, and the `Host` and `Origin` checks.
//!
//! The tokens keep out other users. The `Host` and `Origin` checks keep out other sites' web pages, which
//! could otherwise reach a loopback errd that has no token through the user's own browser.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;
use reqwest::Url;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::problem::Problem;
use crate::endpoint::Secret;
use crate::model::text::{printable, shorten};

/// A token's SHA-256 hash. All hashes have one length, so a comparison takes the same time whatever was sent.
#[derive(Clone, PartialEq, Eq)]
pub struct Token([u8; 32]);

impl std::fmt::Debug for Token {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Token")
    }
}

impl Token {
    /// Reads the token from the environment `variable` or, if that is not set, from `file`. Error messages
    /// call that setting `{key}_file`.
    pub fn read(variable: &str, key: &str, file: Option<&Path>) -> Result<Option<Self>, String> {
        let (name, secret) = match std::env::var_os(variable) {
            Some(value) => {
                let inline = Secret::new(value.to_string_lossy());
                (variable.to_owned(), Secret::resolve(variable, Some(&inline), None, None)?)
            }
            None => (format!("{key}_file"), Secret::resolve(key, None, file, None)?),
        };
        match secret.as_ref().map(Secret::expose) {
            Some(text) if !text.bytes().all(|byte| matches!(byte, b' '..=b'~')) => {
                Err(format!("the token in `{name}` cannot be sent in a header; make it one line of ASCII"))
            }
            text => Ok(text.map(|text| Self::of(text.as_bytes()))),
        }
    }

    fn of(text: &[u8]) -> Self {
        Self(Sha256::digest(text).into())
    }

    fn from_headers(headers: &HeaderMap) -> Option<Self> {
        let (scheme, token) = headers.get(header::AUTHORIZATION)?.as_bytes().split_at_checked(7)?;
        scheme.eq_ignore_ascii_case(b"bearer ").then(|| Self::of(token.trim_ascii()))
    }

    fn matches(&self, expected: Option<&Self>) -> bool {
        expected.is_some_and(|expected| self.0.ct_eq(&expected.0).into())
    }
}

/// The configured tokens. If neither is set, every request is allowed.
#[derive(Clone, Debug, Default)]
pub struct Tokens {
    pub full: Option<Token>,
    pub ingest: Option<Token>,
}

/// What a route requires. The full token has both permissions, and the ingest token only `Ingest`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permission {
    Ingest,
    Full,
}

impl Tokens {
    pub fn are_set(&self) -> bool {
        self.full.is_some() || self.ingest.is_some()
    }

    fn check(&self, permission: Permission, headers: &HeaderMap) -> Result<(), Problem> {
        if !self.are_set() {
            return Ok(());
        }
        let unauthorized = |detail| Problem::new(StatusCode::UNAUTHORIZED, detail);
        let Some(token) = Token::from_headers(headers) else {
            return Err(unauthorized(
                "this errd needs a token; send it in the Authorization header under the scheme `Bearer`, \
                 or set ERRD_TOKEN for errd's own commands",
            ));
        };
        let is_full = token.matches(self.full.as_ref());
        let is_ingest = token.matches(self.ingest.as_ref());
        if is_full || (is_ingest && permission == Permission::Ingest) {
            Ok(())
        } else if is_ingest {
            Err(Problem::new(StatusCode::FORBIDDEN, "the ingest token cannot read; use the full token"))
        } else {
            Err(unauthorized("the token is wrong; use the one that this errd was started with"))
        }
    }
}

pub async fn require_token(
    State((tokens, permission)): State<(Arc<Tokens>, Permission)>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    tokens.check(permission, request.headers())?;
    Ok(next.run(request).await)
}

/// Which `Host` and `Origin` headers one listener accepts.
#[derive(Clone, Debug)]
pub struct OriginPolicy {
    /// `Host` is checked only on loopback. There, an unknown name means DNS rebinding: a web page has pointed
    /// its own domain at this machine. On other addresses, clients may use any name for errd.
    pub is_loopback: bool,
    pub external_url: Option<Url>,
}

impl OriginPolicy {
    fn check(&self, host: Option<&str>, origin: Option<&str>) -> Result<(), Problem> {
        let forbidden = |what: &str, value: &str| {
            let value = printable(&shorten(value, 100)).into_owned();
            let detail = format!(
                "errd does not answer to the {what} `{value}`; if that is how you reach it, set `external_url`"
            );
            Err(Problem::new(StatusCode::FORBIDDEN, detail))
        };
        match (host, origin) {
            (Some(host), _) if self.is_loopback && !self.is_own_host(host) => forbidden("host", host),
            (_, Some(origin)) if !self.is_own_origin(origin, host) => forbidden("origin", origin),
            _ => Ok(()),
        }
    }

    /// Accepts `localhost`, the host of `external_url`, and any IP address, since only a name can be rebound.
    fn is_own_host(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else { return false };
        let name = authority.host().trim_end_matches('.');
        let external = self.external_url.as_ref().and_then(Url::host_str);
        let is_ip_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        is_ip_address
            || name.eq_ignore_ascii_case("localhost")
            || external.is_some_and(|external| name.eq_ignore_ascii_case(external))
    }

    /// Accepts the origin that the request itself was sent to, and that of `external_url`.
    fn is_own_origin(&self, origin: &str, host: Option<&str>) -> bool {
        let Ok(origin) = Url::parse(origin) else { return false };
        // A proxy in front of errd may terminate TLS, so the scheme is taken from `Origin` and not from the
        // listener.
        let requested = host.and_then(|host| Url::parse(&format!("{}://{host}", origin.scheme())).ok());
        requested.iter().chain(&self.external_url).any(|own| own.origin() == origin.origin())
    }
}

pub async fn require_own_origin(
    State(origin_policy): State<Arc<OriginPolicy>>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    // HTTP/2 sends the host in the URI instead of a `Host` header.
    let authority = request.uri().authority();
    let headers = request.headers();
    let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
    let host = authority.map(|authority| authority.as_str().into()).or_else(|| text(header::HOST));
    origin_policy.check(host.as_deref(), text(header::ORIGIN).as_deref())?;
    Ok(next.run(request).await)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn origin_policy(is_loopback: bool) -> OriginPolicy {
        OriginPolicy { is_loopback, external_url: Some("https://errd.example.test/".parse().unwrap()) }
    }

    #[test]
    fn a_loopback_listener_answers_only_to_its_own_names() {
        for host in ["127.0.0.1:3773", "LOCALHOST", "localhost.:80", "[::1]:3773", "errd.example.test"] {
            assert!(origin_policy(true).check(Some(host), None).is_ok(), "{host}");
        }
        for host in
            ["evil.test", "localhost.evil.test", "127.0.0.1.evil.test:3773", "localhost@evil.test", ""]
        {
            assert!(origin_policy(true).check(Some(host), None).is_err(), "{host}");
        }
        assert!(origin_policy(false).check(Some("errd.monitoring.svc:3773"), None).is_ok());
    }

    #[test]
    fn only_errds_own_page_may_call() {
        for is_loopback in [true, false] {
            let allows =
                |origin| origin_policy(is_loopback).check(Some("localhost:3773"), Some(origin)).is_ok();
            assert!(allows("http://localhost:3773") && allows("https://errd.example.test"));
            for origin in
                ["http://localhost:3000", "http://evil.test", "http://errd.example.test", "null", ""]
            {
                assert!(!allows(origin), "{origin}");
            }
        }
    }
}
