//! Checks the settings before anything is bound.

use std::net::SocketAddr;
use std::sync::Arc;

use rustls::ServerConfig;

use super::access::{Token, Tokens};
use super::{Settings, TapSettings, tls};
use crate::endpoint;
use crate::source::tap::Upstream;

/// OTLP's usual ports, for gRPC and for HTTP. errd takes both protocols on each.
const OTLP_PORTS: [u16; 2] = [4317, 4318];

/// Settings that were found sound, with their tokens and certificates read.
#[derive(Debug)]
pub struct Plan {
    pub(super) settings: Settings,
    pub(super) tokens: Tokens,
    pub(super) tls: Option<Arc<ServerConfig>>,
    /// One for each tap.
    pub(super) upstreams: Vec<Upstream>,
}

impl Plan {
    /// Binds nothing, needs no runtime, and returns every mistake.
    pub fn new(settings: Settings) -> Result<Self, Vec<String>> {
        let access = &settings.access;
        let mut mistakes = Vec::new();
        let mut token = |variable, key, file| {
            Token::read(variable, key, file).map_err(|mistake| mistakes.push(mistake)).unwrap_or_default()
        };
        let tokens = Tokens {
            full: token("ERRD_TOKEN", "token", access.token_file.as_deref()),
            ingest: token("ERRD_INGEST_TOKEN", "ingest_token", access.ingest_token_file.as_deref()),
        };
        if mistakes.is_empty() {
            mistakes.extend(check_exposure(&settings, &tokens));
        }
        let tls = tls::load(access.tls_cert_file.as_deref(), access.tls_key_file.as_deref());
        let tls = tls.map_err(|mistake| mistakes.push(mistake)).unwrap_or_default();
        let upstreams = settings.taps.iter().map(upstream_of);
        let upstreams =
            upstreams.filter_map(|upstream| upstream.map_err(|mistake| mistakes.push(mistake)).ok());
        let plan = Self { upstreams: upstreams.collect(), settings, tokens, tls };
        mistakes.extend(plan.check_addresses());
        if mistakes.is_empty() { Ok(plan) } else { Err(mistakes) }
    }

    /// The addresses that take OTLP.
    pub fn otlp_addresses(&self) -> Vec<SocketAddr> {
        [self.settings.listen].into_iter().chain(self.extra_otlp_addresses()).collect()
    }

    pub(super) fn extra_otlp_addresses(&self) -> impl Iterator<Item = SocketAddr> {
        let Settings { listen, otlp, .. } = self.settings;
        let ports = OTLP_PORTS.into_iter().filter(move |&port| otlp && port != listen.port());
        ports.map(move |port| SocketAddr::new(listen.ip(), port))
    }

    fn check_addresses(&self) -> Vec<String> {
        let Settings { listen, metrics_listen, taps, .. } = &self.settings;
        let mut uses = vec![("`listen`", *listen)];
        uses.extend(self.extra_otlp_addresses().map(|address| ("`otlp`", address)));
        uses.extend(metrics_listen.map(|address| ("`metrics_listen`", address)));
        uses.extend(taps.iter().map(|tap| ("a tap", tap.listen)));
        let clash = |(place, &(name, address)): (usize, &(&str, SocketAddr))| {
            let (earlier, _) = uses[..place].iter().find(|(_, other)| overlap(address, *other))?;
            Some(format!("{earlier} and {name} both use port {}; give each its own", address.port()))
        };
        uses.iter().enumerate().filter_map(clash).collect()
    }
}

fn upstream_of(TapSettings { listen, upstream, .. }: &TapSettings) -> Result<Upstream, String> {
    if endpoint::listener_at(upstream, &[*listen]).is_some() {
        return Err(format!("the tap on {listen} would forward to itself; give it a port of its own"));
    }
    Upstream::new(upstream)
}

fn check_exposure(settings: &Settings, tokens: &Tokens) -> Option<String> {
    if tokens.full.is_some() && tokens.full == tokens.ingest {
        return Some("the ingest token is the same as the full token, so it could read; change one".into());
    }
    let is_safe = is_loopback(settings.listen) || tokens.are_set();
    (!is_safe && !settings.access.allow_anyone_on_the_network).then(|| {
        format!(
            "anyone who can reach {} could read and send errors; set ERRD_TOKEN or `token_file` under \
             [access], or say `allow_anyone_on_the_network = true` there. To expose only metrics and \
             probes, use --metrics-listen",
            settings.listen
        )
    })
}

pub fn is_loopback(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

/// Whether two listeners would ask for the same port.
fn overlap(one: SocketAddr, other: SocketAddr) -> bool {
    let covers = |a: SocketAddr, b: SocketAddr| a.ip().is_unspecified() && (a.is_ipv6() || b.is_ipv4());
    let same_host = one.ip() == other.ip() || covers(one, other) || covers(other, one);
    one.port() != 0 && one.port() == other.port() && same_host
}
