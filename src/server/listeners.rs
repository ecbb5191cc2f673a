//! Open ports, and serving them until it is time to stop.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::access::{Site, Tokens};
use super::connection::Service;
use super::plan::{Plan, is_loopback};
use super::router::Routes;
use super::socket::Socket;
use super::{Api, tap};
use crate::source::SourceOptions;
use crate::source::otlp::OtlpReceiver;
use crate::source::tap::{Proxy, Upstream};

#[derive(Debug)]
enum ListenerRole {
    Main,
    Otlp(SocketAddr),
    Metrics(SocketAddr),
    Tap(SocketAddr, Box<Upstream>, SourceOptions),
    Commands,
}

/// Open ports that are not yet served. Connections wait in their backlogs.
#[derive(Debug)]
pub struct Listeners {
    plan: Plan,
    address: SocketAddr,
    sockets: Vec<(Socket, ListenerRole)>,
}

impl Plan {
    /// Takes every port, and the socket on which the CLI needs no token. Call it inside the runtime.
    pub fn bind(mut self, socket: &Path) -> anyhow::Result<Listeners> {
        let (main, address) = Socket::tcp(self.settings.listen, "choose another address with --listen")?;
        let mut sockets = vec![(main, ListenerRole::Main)];
        for address in self.extra_otlp_addresses() {
            let (socket, address) = Socket::tcp(address, "leave out --otlp: the main port takes OTLP too")?;
            sockets.push((socket, ListenerRole::Otlp(address)));
        }
        if let Some(address) = self.settings.metrics_listen {
            let (socket, address) = Socket::tcp(address, "choose another address with --metrics-listen")?;
            sockets.push((socket, ListenerRole::Metrics(address)));
        }
        for (tap, upstream) in self.settings.taps.iter().zip(self.upstreams.drain(..)) {
            let (socket, address) = Socket::tcp(tap.listen, "choose another address for the tap")?;
            sockets.push((socket, ListenerRole::Tap(address, Box::new(upstream), tap.binding.clone())));
        }
        match Socket::unix(socket) {
            Ok(socket) => sockets.push((socket, ListenerRole::Commands)),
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

impl Listeners {
    /// Such as `http://127.0.0.1:3773`, with the real port if port 0 was asked for.
    pub fn url(&self) -> String {
        self.plan.url(self.address)
    }

    /// Logs the listeners other than the main one, and serves until `stop`; then gives requests in flight
    /// `grace` to finish, and stores what is held in memory.
    pub async fn serve(self, api: Api, stop: CancellationToken, grace: Duration) {
        let Self { plan, address, sockets } = self;
        let (connections, holders, done) = (TaskTracker::new(), TaskTracker::new(), CancellationToken::new());
        let (context, receiver) = (api.context.clone(), OtlpReceiver::default());
        holders.spawn(receiver.clone().expire_fragments(context.writer.clone(), done.clone()));

        let routes = Routes::new(api, plan.settings.binding.clone(), receiver);
        let plain = |own| Service { routes: own, crowded: routes.crowded(), tls: None, stop: stop.clone() };
        let main = routes.all(plan.tokens.clone(), Some(plan.site(address)));
        let main = Service { tls: plan.tls.clone(), ..plain(main) };
        for (socket, role) in sockets {
            let service = match role {
                ListenerRole::Main => main.clone(),
                ListenerRole::Commands => plain(routes.all(Tokens::default(), None)),
                ListenerRole::Otlp(address) => {
                    tracing::info!("taking OTLP at {}", plan.url(address));
                    main.clone()
                }
                ListenerRole::Metrics(address) => {
                    tracing::info!("serving metrics and probes at http://{address}");
                    plain(routes.metrics_only(plan.site(address)))
                }
                ListenerRole::Tap(address, upstream, binding) => {
                    tracing::info!("tapping at http://{address} for {upstream}");
                    let (proxy, copies) = Proxy::new(*upstream, binding, context.clone(), done.clone());
                    holders.spawn(copies);
                    connections.spawn(tap::listen(socket, proxy, stop.clone(), connections.clone()));
                    continue;
                }
            };
            connections.spawn(service.listen(socket, connections.clone()));
        }

        stop.cancelled().await;
        connections.close();
        // Whoever is cut off had no success answer, and so sends again.
        if timeout(grace, connections.wait()).await.is_err() {
            tracing::warn!("closing connections that are still in use");
        }
        done.cancel();
        holders.close();
        holders.wait().await;
    }
}
