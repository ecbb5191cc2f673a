//! Validates the server's settings before any port is opened. `errd config check` runs this too.

use std::net::SocketAddr;
use std::sync::Arc;

use rustls::ServerConfig;

use super::access::{Token, Tokens};
use super::{Settings, TapSettings, tls};
use crate::endpoint;
use crate::source::tap::Upstream;

/// OTLP's usual ports, for gRPC and for HTTP. errd takes both protocols on each.
const OTLP_PORTS: [u16; 2] = [4317, 4318];

/// Valid settings, together with the tokens and certificates that they name.
#[derive(Debug)]
pub struct Plan {
    pub(super) settings: Settings,
    pub(super) tokens: Tokens,
    pub(super) tls: Option<Arc<ServerConfig>>,
    /// One for each of `settings.taps`, in the same order.
    pub(super) upstreams: Vec<Upstream>,
}

impl Plan {
    /// Returns every error, not only the first. It opens no port and needs no runtime.
    pub fn new(settings: Settings) -> Result<Self, Vec<String>> {
        let access = &settings.access;
        let mut errors = Vec::new();
        let full = Token::read("ERRD_TOKEN", "token", access.token_file.as_deref());
        let ingest = Token::read("ERRD_INGEST_TOKEN", "ingest_token", access.ingest_token_file.as_deref());
        let tokens = Tokens {
            full: collect_error(full, &mut errors).flatten(),
            ingest: collect_error(ingest, &mut errors).flatten(),
        };
        // A token that could not be read would wrongly be reported as missing too.
        if errors.is_empty() {
            errors.extend(check_exposure(&settings, &tokens));
        }

        let tls = tls::load(access.tls_cert_file.as_deref(), access.tls_key_file.as_deref());
        let tls = collect_error(tls, &mut errors).flatten();

        let mut upstreams = Vec::new();
        for tap in &settings.taps {
            upstreams.extend(collect_error(upstream_of(tap), &mut errors));
        }

        let plan = Self { settings, tokens, tls, upstreams };
        errors.extend(plan.check_addresses());
        if errors.is_empty() { Ok(plan) } else { Err(errors) }
    }

    /// The addresses that take OTLP.
    pub fn otlp_addresses(&self) -> Vec<SocketAddr> {
        [self.settings.listen].into_iter().chain(self.extra_otlp_addresses()).collect()
    }

    /// The addresses that `--otlp` adds to the main one.
    pub(super) fn extra_otlp_addresses(&self) -> impl Iterator<Item = SocketAddr> {
        let Settings { listen, otlp, .. } = self.settings;
        let ports = OTLP_PORTS.into_iter().filter(move |&port| otlp && port != listen.port());
        ports.map(move |port| SocketAddr::new(listen.ip(), port))
    }

    /// Returns an error for each listener whose port an earlier one already uses.
    fn check_addresses(&self) -> Vec<String> {
        let Settings { listen, metrics_listen, taps, .. } = &self.settings;
        let mut listeners = vec![("`listen`", *listen)];
        listeners.extend(self.extra_otlp_addresses().map(|address| ("`otlp`", address)));
        listeners.extend(metrics_listen.map(|address| ("`metrics_listen`", address)));
        listeners.extend(taps.iter().map(|tap| ("a tap", tap.listen)));

        let mut errors = Vec::new();
        for (index, &(name, address)) in listeners.iter().enumerate() {
            if let Some((earlier, _)) = listeners[..index].iter().find(|(_, other)| overlap(address, *other))
            {
                errors.push(format!(
                    "{earlier} and {name} both use port {}; give each its own",
                    address.port()
                ));
            }
        }
        errors
    }
}

/// Returns the value, or adds the error to `errors`.
fn collect_error<T>(result: Result<T, String>, errors: &mut Vec<String>) -> Option<T> {
    result.map_err(|error| errors.push(error)).ok()
}

fn upstream_of(TapSettings { listen, upstream, .. }: &TapSettings) -> Result<Upstream, String> {
    if endpoint::listener_at(upstream, &[*listen]).is_some() {
        return Err(format!("the tap on {listen} would forward to itself; give it a port of its own"));
    }
    Upstream::new(upstream)
}

/// Returns an error if the settings would give someone more access than the user is likely to intend.
fn check_exposure(settings: &Settings, tokens: &Tokens) -> Option<String> {
    if tokens.full.is_some() && tokens.full == tokens.ingest {
        return Some("the ingest token is the same as the full token, so it could read; change one".into());
    }
    let is_safe = is_loopback(settings.listen) || tokens.are_set();
    if is_safe || settings.access.allow_anyone_on_the_network {
        return None;
    }
    Some(format!(
        "anyone who can reach {} could read and send errors; set ERRD_TOKEN or `token_file` under \
         [access], or say `allow_anyone_on_the_network = true` there. To expose only metrics and \
         probes, use --metrics-listen",
        settings.listen
    ))
}

pub fn is_loopback(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

/// Whether two listeners would conflict. `0.0.0.0` covers every IPv4 address, and `[::]` covers every address
/// of both families. Port 0 never conflicts, because the system picks a free port.
fn overlap(one: SocketAddr, other: SocketAddr) -> bool {
    let covers = |a: SocketAddr, b: SocketAddr| a.ip().is_unspecified() && (a.is_ipv6() || b.is_ipv4());
    let same_host = one.ip() == other.ip() || covers(one, other) || covers(other, one);
    one.port() != 0 && one.port() == other.port() && same_host
}
