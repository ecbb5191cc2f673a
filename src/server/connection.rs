//! Serves the API's connections within their limits.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use rustls::ServerConfig;
use tokio::sync::{Notify, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use super::socket::{ClientStream, Socket};
use super::wire::{GuardedStream, linger};
use crate::source::http::limits;

/// What one listener does with a connection.
#[derive(Clone)]
pub struct Service {
    pub routes: Router,
    /// The routes for connections past the limit.
    pub crowded: Router,
    pub tls: Option<Arc<ServerConfig>>,
    pub stop: CancellationToken,
}

impl Service {
    /// Accepts until it is told to stop. Each connection becomes one of `tasks`.
    pub async fn listen(self, socket: Socket, tasks: TaskTracker) {
        let served = Arc::new(Semaphore::new(limits::CONNECTIONS));
        let accepted = Arc::new(Semaphore::new(limits::CONNECTIONS + limits::REFUSED_CONNECTIONS));
        let next = async || (accepted.clone().acquire_owned().await, socket.accept().await);
        while let Some((admission, stream)) = self.stop.run_until_cancelled(next()).await {
            let (service, seat) = (self.clone(), served.clone().try_acquire_owned().ok());
            tasks.spawn(async move {
                service.connect(stream, seat.is_some()).await;
                drop((seat, admission));
            });
        }
    }

    async fn connect(&self, stream: ClientStream, has_seat: bool) {
        let patience = if has_seat { limits::HEAD_TIME } else { limits::REFUSAL_TIME };
        let handshake = self.stop.run_until_cancelled(timeout(patience, self.secure(stream)));
        let Some(Ok(Some(stream))) = handshake.await else { return };
        let (wire, returned) = GuardedStream::new(stream, Some(limits::STALL_TIME));
        if has_seat {
            self.converse(wire).await;
        } else {
            self.turn_away(wire).await;
        }
        self.stop.run_until_cancelled(linger(returned)).await;
    }

    async fn secure(&self, stream: ClientStream) -> Option<ClientStream> {
        let Some(config) = self.tls.clone() else { return Some(stream) };
        let result = TlsAcceptor::from(config).accept(stream).await;
        Some(Box::new(result.inspect_err(|error| tracing::debug!("a TLS handshake failed: {error}")).ok()?))
    }

    async fn converse(&self, wire: GuardedStream) {
        let asked = Arc::new(Notify::new());
        let (routes, notify) = (self.routes.clone(), asked.clone());
        let service = service_fn(move |request| {
            notify.notify_one();
            routes.clone().oneshot(request)
        });
        let builder = builder(limits::HEAD_TIME);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(wire), service));
        // A connection's error is its client's: one that left, stalled or did not speak HTTP.
        loop {
            tokio::select! {
                _ = &mut connection => return,
                () = asked.notified() => {}
                () = sleep(limits::IDLE_TIME) => break,
                () = self.stop.cancelled() => break,
            }
        }
        connection.as_mut().graceful_shutdown();
        let _ = timeout(limits::CLOSING_TIME, connection).await;
    }

    async fn turn_away(&self, wire: GuardedStream) {
        let mut builder = builder(limits::REFUSAL_TIME);
        builder.http1().keep_alive(false);
        let service = hyper_util::service::TowerToHyperService::new(self.crowded.clone());
        let mut connection = pin!(builder.serve_connection(TokioIo::new(wire), service));
        if timeout(limits::REFUSAL_TIME, &mut connection).await.is_err() {
            connection.as_mut().graceful_shutdown();
            let _ = timeout(limits::REFUSAL_TIME, connection).await;
        }
    }
}

fn builder(head_time: Duration) -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    // `half_close` answers a client that shuts down its side once it has sent, as `nc` does.
    builder.http1().half_close(true).max_buf_size(limits::HEAD_BYTES);
    builder.http1().timer(TokioTimer::new()).header_read_timeout(head_time);
    builder.http2().max_concurrent_streams(limits::STREAMS).max_header_list_size(limits::HEAD_BYTES as u32);
    builder
}
