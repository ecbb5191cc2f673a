//! Opens every listening socket, serves them, and shuts them down in order.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::access::{OriginPolicy, Tokens};
use super::connection::{ConnectionRoom, Service};
use super::descriptors::{self, ConnectionLimits};
use super::plan::{Plan, is_loopback};
use super::router::Routes;
use super::socket::Socket;
use super::{Api, tap};
use crate::source::SourceOptions;
use crate::source::http::Budget;
use crate::source::otlp::OtlpReceiver;
use crate::source::tap::{Proxy, Upstream};

/// What a socket is for. The address is the one that was really bound.
#[derive(Debug)]
enum ListenerRole {
    Main,
    Otlp(SocketAddr),
    Metrics(SocketAddr),
    Tap(SocketAddr, Box<Upstream>, SourceOptions),
    /// The Unix socket in the data directory, which the CLI uses.
    Cli,
}

/// Sockets that are open but not yet served. Connections wait in the kernel's backlog until then.
#[derive(Debug)]
pub struct Listeners {
    plan: Plan,
    /// The main listener's bound address.
    address: SocketAddr,
    sockets: Vec<(Socket, ListenerRole)>,
    connection_limits: ConnectionLimits,
}

impl Plan {
    /// Opens every port, and the CLI's Unix socket at `socket`. It must be called inside the tokio runtime,
    /// and before the tailer starts, because it raises the limit on open files.
    pub fn bind(mut self, socket: &Path) -> anyhow::Result<Listeners> {
        let connection_limits =
            ConnectionLimits::within(descriptors::raise_limit(), self.settings.taps.len());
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
            sockets.push((socket, ListenerRole::Tap(address, Box::new(upstream), tap.options.clone())));
        }
        match Socket::unix(socket) {
            Ok(socket) => sockets.push((socket, ListenerRole::Cli)),
            Err(error) => tracing::warn!(
                "cannot create {}: {error}; while errd runs, its commands will need --url",
                socket.display()
            ),
        }
        Ok(Listeners { plan: self, address, sockets, connection_limits })
    }

    fn url(&self, address: SocketAddr) -> String {
        format!("{}://{address}", if self.tls.is_some() { "https" } else { "http" })
    }

    fn origin_policy(&self, address: SocketAddr) -> OriginPolicy {
        OriginPolicy { is_loopback: is_loopback(address), external_url: self.settings.external_url.clone() }
    }
}

impl Listeners {
    /// Such as `http://127.0.0.1:3773`, with the real port if port 0 was asked for.
    pub fn url(&self) -> String {
        self.plan.url(self.address)
    }

    /// Serves until `stop` is cancelled. Requests in flight then have `grace` to finish. Last, whatever is
    /// only in memory (OTLP fragments and the taps' copies) is stored.
    ///
    /// It logs the address of each listener except the main one, which the caller logs.
    pub async fn serve(self, api: Api, stop: CancellationToken, grace: Duration) {
        let Self { plan, address, sockets, connection_limits } = self;
        let context = api.context.clone();
        let connections = TaskTracker::new();
        // These tasks hold input in memory. They must outlive the connections that give them that input, so
        // they are stopped by `connections_closed` and not by `stop`.
        let background_tasks = TaskTracker::new();
        let connections_closed = CancellationToken::new();

        let receiver = OtlpReceiver::default();
        background_tasks
            .spawn(receiver.clone().expire_fragments(context.writer.clone(), connections_closed.clone()));

        let memory = Budget::total();
        let routes = Routes::new(api, plan.settings.default_options.clone(), receiver, &memory);
        let without_tls = |router, connections| {
            let room = Arc::new(ConnectionRoom::new(connections));
            let over_limit = routes.over_limit(room.served_count);
            Service { routes: router, over_limit, tls: None, stop: stop.clone(), room }
        };
        let main = routes.all(plan.tokens.clone(), Some(plan.origin_policy(address)));
        let main = Service { tls: plan.tls.clone(), ..without_tls(main, connection_limits.main) };
        for (socket, role) in sockets {
            let service = match role {
                ListenerRole::Main => main.clone(),
                ListenerRole::Cli => without_tls(routes.all(Tokens::default(), None), connection_limits.cli),
                ListenerRole::Otlp(address) => {
                    tracing::info!("taking OTLP at {}", plan.url(address));
                    main.clone()
                }
                ListenerRole::Metrics(address) => {
                    tracing::info!("serving metrics and probes at http://{address}");
                    without_tls(routes.metrics_only(plan.origin_policy(address)), connection_limits.metrics)
                }
                ListenerRole::Tap(address, upstream, options) => {
                    tracing::info!("tapping at http://{address} for {upstream}");
                    let (proxy, store_copies) = Proxy::new(
                        address,
                        *upstream,
                        options,
                        context.clone(),
                        &memory,
                        connections_closed.clone(),
                    );
                    background_tasks.spawn(store_copies);
                    connections.spawn(tap::listen(
                        socket,
                        proxy,
                        connection_limits.each_tap,
                        stop.clone(),
                        connections.clone(),
                    ));
                    continue;
                }
            };
            connections.spawn(service.listen(socket, connections.clone()));
        }

        stop.cancelled().await;
        connections.close();
        // A client that is cut off here has had no success response, so it will send again.
        if timeout(grace, connections.wait()).await.is_err() {
            tracing::warn!("closing connections that are still in use");
        }
        connections_closed.cancel();
        background_tasks.close();
        background_tasks.wait().await;
    }
}
