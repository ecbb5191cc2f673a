//! From settings to open ports: everything is checked before anything is bound.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use rustls::ServerConfig;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::access::{Site, Token, Tokens};
use super::connection::Service;
use super::router::Routes;
use super::socket::Socket;
use super::{Api, Settings, tls};
use crate::source::http::limits;

/// OTLP's usual ports, for gRPC and for HTTP. errd takes both protocols on each.
const OTLP_PORTS: [u16; 2] = [4317, 4318];

/// Settings that were found sound, with their tokens and certificates read.
#[derive(Debug)]
pub struct Plan {
    settings: Settings,
    tokens: Tokens,
    tls: Option<Arc<ServerConfig>>,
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
        let plan = Self { settings, tokens, tls };
        mistakes.extend(plan.check_addresses());
        if mistakes.is_empty() { Ok(plan) } else { Err(mistakes) }
    }

    /// The addresses that take OTLP.
    pub fn otlp_addresses(&self) -> Vec<SocketAddr> {
        [self.settings.listen].into_iter().chain(self.extra_otlp_addresses()).collect()
    }

    fn extra_otlp_addresses(&self) -> impl Iterator<Item = SocketAddr> {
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

    /// Takes every port, and the socket on which the CLI needs no token. Call it inside the runtime.
    pub fn bind(self, socket: &Path) -> anyhow::Result<Listeners> {
        let (main, address) = Socket::tcp(self.settings.listen, "choose another address with --listen")?;
        let mut sockets = vec![(main, Role::Main)];
        for address in self.extra_otlp_addresses() {
            let (socket, address) = Socket::tcp(address, "leave out --otlp: the main port takes OTLP too")?;
            sockets.push((socket, Role::Otlp(address)));
        }
        if let Some(address) = self.settings.metrics_listen {
            let (socket, address) = Socket::tcp(address, "choose another address with --metrics-listen")?;
            sockets.push((socket, Role::Metrics(address)));
        }
        match Socket::unix(socket) {
            Ok(socket) => sockets.push((socket, Role::Commands)),
            Err(error) => tracing::warn!(
                "cannot create {}: {error}; while errd runs, its commands will need --url",
                socket.display()
            ),
        }
        Ok(Listeners { plan: self, address, sockets })
    }

    fn url(&self, address: SocketAddr) -> String {
        format!("{}://{address}", if self.tls.is_some() { "https" } else { "http" })
    }

    fn site(&self, address: SocketAddr) -> Site {
        Site { is_loopback: is_loopback(address), external_url: self.settings.external_url.clone() }
    }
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

fn is_loopback(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

/// Whether two listeners would ask for the same port.
fn overlap(one: SocketAddr, other: SocketAddr) -> bool {
    let covers = |a: SocketAddr, b: SocketAddr| a.ip().is_unspecified() && (a.is_ipv6() || b.is_ipv4());
    let same_host = one.ip() == other.ip() || covers(one, other) || covers(other, one);
    one.port() != 0 && one.port() == other.port() && same_host
}

#[derive(Debug)]
enum Role {
    Main,
    Otlp(SocketAddr),
    Metrics(SocketAddr),
    Commands,
}

/// Open ports that are not yet served. Connections wait in their backlogs.
#[derive(Debug)]
pub struct Listeners {
    plan: Plan,
    address: SocketAddr,
    sockets: Vec<(Socket, Role)>,
}

impl Listeners {
    /// Such as `http://127.0.0.1:3773`, with the real port if port 0 was asked for.
    pub fn url(&self) -> String {
        self.plan.url(self.address)
    }

    /// Logs the listeners other than the main one, and serves until `stop`; then lets requests in flight finish.
    pub async fn serve(self, api: Api, stop: CancellationToken) {
        let Self { plan, address, sockets } = self;
        let routes = Routes::new(api, plan.settings.binding.clone());
        let plain = |own| Service { routes: own, crowded: routes.crowded(), tls: None, stop: stop.clone() };
        let main = routes.all(plan.tokens.clone(), Some(plan.site(address)));
        let main = Service { tls: plan.tls.clone(), ..plain(main) };
        let tasks = TaskTracker::new();
        for (socket, role) in sockets {
            let service = match role {
                Role::Main => main.clone(),
                Role::Otlp(address) => {
                    tracing::info!("taking OTLP at {}", plan.url(address));
                    main.clone()
                }
                Role::Metrics(address) => {
                    tracing::info!("serving metrics and probes at http://{address}");
                    plain(routes.metrics_only(plan.site(address)))
                }
                Role::Commands => plain(routes.all(Tokens::default(), None)),
            };
            tasks.spawn(service.listen(socket, tasks.clone()));
        }
        stop.cancelled().await;
        tasks.close();
        // Whoever is cut off had no success answer, and so sends again.
        let _ = tokio::time::timeout(limits::SHUTDOWN_TIME, tasks.wait()).await;
    }
}
