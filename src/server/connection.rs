//! Accepts the API's connections and serves HTTP on them, with the connection limit and the timeouts.
//!
//! A listener serves a limited number of connections. It accepts further ones only to answer a probe or to
//! respond with a 503. If there are too many of those, the oldest is closed, so a probe never waits for long.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Version};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use rustls::ServerConfig;
use tokio::sync::{Notify, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use super::io::{GuardedStream, linger};
use super::slots::ConnectionSlots;
use super::socket::{ClientAddress, Socket};
use crate::source::http::{SharedStream, limits};

/// What one listener does with a connection.
#[derive(Clone)]
pub struct Service {
    pub routes: Router,
    /// The routes for connections over the limit.
    pub over_limit: Router,
    pub tls: Option<Arc<ServerConfig>>,
    pub stop: CancellationToken,
    pub room: Arc<ConnectionRoom>,
}

/// The connections that the listeners of one service may have open.
pub struct ConnectionRoom {
    /// How many of them are served.
    pub served_count: usize,
    served: Arc<Semaphore>,
    refused: ConnectionSlots,
}

impl ConnectionRoom {
    pub fn new(connections: usize) -> Self {
        let refused_count = connections / limits::REFUSED_CONNECTIONS_SHARE;
        let served_count = connections - refused_count;
        let served = Arc::new(Semaphore::new(served_count));
        Self { served_count, served, refused: ConnectionSlots::new(refused_count) }
    }
}

impl Service {
    /// Accepts connections until `stop` is cancelled, and spawns each one on `tasks`.
    pub async fn listen(self, socket: Socket, tasks: TaskTracker) {
        while let Some((stream, address)) = self.stop.run_until_cancelled(socket.accept()).await {
            let service = self.clone();
            if let Ok(permit) = self.room.served.clone().try_acquire_owned() {
                tasks.spawn(async move {
                    service.handle_connection(stream, address, true).await;
                    drop(permit);
                });
                continue;
            }
            let Some(slot) = self.stop.run_until_cancelled(self.room.refused.take()).await else { return };
            tasks.spawn(async move {
                tokio::select! {
                    biased;
                    () = service.handle_connection(stream, address, false) => {}
                    () = slot.evicted() => {}
                }
            });
        }
    }

    async fn handle_connection(&self, stream: SharedStream, address: ClientAddress, is_within_limit: bool) {
        let handshake_timeout = if is_within_limit { limits::HEAD_TIMEOUT } else { limits::REFUSAL_TIMEOUT };
        let handshake = self.stop.run_until_cancelled(timeout(handshake_timeout, self.tls_handshake(stream)));
        let Some(Ok(Some(stream))) = handshake.await else { return };
        let (guarded, returned) = GuardedStream::new(stream.clone(), Some(limits::STALL_TIMEOUT));
        if is_within_limit {
            self.serve_http(guarded, stream, address).await;
        } else {
            self.serve_over_limit(guarded).await;
        }
        self.stop.run_until_cancelled(linger(returned)).await;
    }

    /// Returns the stream unchanged if TLS is off, and `None` if the handshake fails.
    async fn tls_handshake(&self, stream: SharedStream) -> Option<SharedStream> {
        let Some(config) = self.tls.clone() else { return Some(stream) };
        match TlsAcceptor::from(config).accept(stream).await {
            Ok(stream) => Some(SharedStream::new(stream)),
            Err(error) => {
                tracing::debug!("a TLS handshake failed: {error}");
                None
            }
        }
    }

    /// Serves requests until the client closes, the connection is idle for too long, or errd stops.
    async fn serve_http(&self, guarded: GuardedStream, stream: SharedStream, address: ClientAddress) {
        let request_started = Arc::new(Notify::new());
        let routes = self.routes.clone();
        let notify = request_started.clone();
        let service = service_fn(move |mut request: Request<Incoming>| {
            notify.notify_one();
            request.extensions_mut().insert(address);
            // A query uses the stream to notice that its client has left.
            if request.version() != Version::HTTP_2 {
                request.extensions_mut().insert(stream.clone());
            }
            routes.clone().oneshot(request)
        });
        let builder = builder(limits::HEAD_TIMEOUT);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(guarded), service));
        // Each request restarts the idle timer. A connection error is not logged, because it only means that
        // the client disconnected, stalled or did not speak HTTP.
        loop {
            tokio::select! {
                _ = &mut connection => return,
                () = request_started.notified() => {}
                () = sleep(limits::IDLE_TIMEOUT) => break,
                () = self.stop.cancelled() => break,
            }
        }
        connection.as_mut().graceful_shutdown();
        let _ = timeout(limits::CLOSE_TIMEOUT, connection).await;
    }

    /// Serves a connection that is over the limit just long enough to tell the client so.
    async fn serve_over_limit(&self, stream: GuardedStream) {
        let mut builder = builder(limits::REFUSAL_TIMEOUT);
        builder.http1().keep_alive(false);
        let service = hyper_util::service::TowerToHyperService::new(self.over_limit.clone());
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        if timeout(limits::REFUSAL_TIMEOUT, &mut connection).await.is_err() {
            connection.as_mut().graceful_shutdown();
            let _ = timeout(limits::REFUSAL_TIMEOUT, connection).await;
        }
    }
}

fn builder(head_timeout: Duration) -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    // With `half_close`, a client that shuts down its sending side, as `nc` does, still gets its response.
    builder.http1().half_close(true).max_buf_size(limits::HEAD_BYTES);
    builder.http1().timer(TokioTimer::new()).header_read_timeout(head_timeout);
    builder.http2().max_concurrent_streams(limits::STREAMS).max_header_list_size(limits::HEAD_BYTES as u32);
    builder.http2().initial_connection_window_size(limits::WINDOW_BYTES);
    builder.http2().initial_stream_window_size(limits::WINDOW_BYTES);
    builder.http2().max_send_buf_size(limits::ANSWER_CHUNK_BYTES);
    builder
}
