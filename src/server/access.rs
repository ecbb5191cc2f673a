//! Who may do what: bearer tokens, and the checks that keep other origins' web pages out.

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

/// A token's hash, so that comparing takes the same time whatever was sent.
#[derive(Clone, PartialEq, Eq)]
pub struct Token([u8; 32]);

impl std::fmt::Debug for Token {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Token")
    }
}

impl Token {
    /// Reads the variable or, when that is not set, the file of the setting `KEY_file`.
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

    fn presented_in(headers: &HeaderMap) -> Option<Self> {
        let (scheme, token) = headers.get(header::AUTHORIZATION)?.as_bytes().split_at_checked(7)?;
        scheme.eq_ignore_ascii_case(b"bearer ").then(|| Self::of(token.trim_ascii()))
    }

    fn matches(&self, known: Option<&Self>) -> bool {
        known.is_some_and(|known| self.0.ct_eq(&known.0).into())
    }
}

/// With neither token, everything is open.
#[derive(Clone, Debug, Default)]
pub struct Tokens {
    pub full: Option<Token>,
    pub ingest: Option<Token>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    Ingest,
    Full,
}

impl Tokens {
    pub fn are_set(&self) -> bool {
        self.full.is_some() || self.ingest.is_some()
    }

    fn check(&self, right: Right, headers: &HeaderMap) -> Result<(), Problem> {
        if !self.are_set() {
            return Ok(());
        }
        let unauthorized = |detail| Problem::new(StatusCode::UNAUTHORIZED, detail);
        let Some(token) = Token::presented_in(headers) else {
            return Err(unauthorized(
                "this errd needs a token; send it in the Authorization header under the scheme `Bearer`, \
                 or set ERRD_TOKEN for errd's own commands",
            ));
        };
        match (token.matches(self.full.as_ref()), token.matches(self.ingest.as_ref()), right) {
            (true, _, _) | (_, true, Right::Ingest) => Ok(()),
            (_, true, Right::Full) => {
                Err(Problem::new(StatusCode::FORBIDDEN, "the ingest token cannot read; use the full token"))
            }
            _ => Err(unauthorized("the token is wrong; use the one that this errd was started with")),
        }
    }
}

pub async fn require_token(
    State((tokens, right)): State<(Arc<Tokens>, Right)>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    tokens.check(right, request.headers())?;
    Ok(next.run(request).await)
}

/// The names under which a browser may reach one listener.
#[derive(Clone, Debug)]
pub struct Site {
    /// On loopback, a foreign name in `Host` is a page that pointed its own domain at this machine.
    pub is_loopback: bool,
    pub external_url: Option<Url>,
}

impl Site {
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

    /// An address cannot be pointed elsewhere as a name can, so any is safe.
    fn is_own_host(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else { return false };
        let name = authority.host().trim_end_matches('.');
        let external = self.external_url.as_ref().and_then(Url::host_str);
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || ["localhost"].into_iter().chain(external).any(|own| name.eq_ignore_ascii_case(own))
    }

    fn is_own_origin(&self, origin: &str, host: Option<&str>) -> bool {
        let Ok(origin) = Url::parse(origin) else { return false };
        // A proxy in front may end TLS, so the scheme is the page's own.
        let asked = host.and_then(|host| Url::parse(&format!("{}://{host}", origin.scheme())).ok());
        asked.iter().chain(&self.external_url).any(|own| own.origin() == origin.origin())
    }
}

pub async fn require_own_site(
    State(site): State<Arc<Site>>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let (authority, headers) = (request.uri().authority(), request.headers());
    let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
    let host = authority.map(|authority| authority.as_str().into()).or_else(|| text(header::HOST));
    site.check(host.as_deref(), text(header::ORIGIN).as_deref())?;
    Ok(next.run(request).await)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn site(is_loopback: bool) -> Site {
        Site { is_loopback, external_url: Some("https://errd.example.test/".parse().unwrap()) }
    }

    #[test]
    fn a_loopback_listener_answers_only_to_its_own_names() {
        for host in ["127.0.0.1:3773", "LOCALHOST", "localhost.:80", "[::1]:3773", "errd.example.test"] {
            assert!(site(true).check(Some(host), None).is_ok(), "{host}");
        }
        for host in
            ["evil.test", "localhost.evil.test", "127.0.0.1.evil.test:3773", "localhost@evil.test", ""]
        {
            assert!(site(true).check(Some(host), None).is_err(), "{host}");
        }
        assert!(site(false).check(Some("errd.monitoring.svc:3773"), None).is_ok());
    }

    #[test]
    fn only_errds_own_page_may_call() {
        for is_loopback in [true, false] {
            let allows = |origin| site(is_loopback).check(Some("localhost:3773"), Some(origin)).is_ok();
            assert!(allows("http://localhost:3773") && allows("https://errd.example.test"));
            for origin in
                ["http://localhost:3000", "http://evil.test", "http://errd.example.test", "null", ""]
            {
                assert!(!allows(origin), "{origin}");
            }
        }
    }
}
