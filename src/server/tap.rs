//! Serves a tap's connections. None of the API's limits apply: the traffic is the service's own.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::problem::Problem;
use super::socket::{ClientStream, Socket};
use super::wire::{GuardedStream, linger};
use crate::source::tap::{Error, Proxy, limits};

/// Accepts until `stop`. Each connection becomes one of `tasks`.
pub async fn listen(socket: Socket, proxy: Proxy, stop: CancellationToken, tasks: TaskTracker) {
    let proxy = Arc::new(proxy);
    while let Some(stream) = stop.run_until_cancelled(socket.accept()).await {
        tasks.spawn(connect(stream, proxy.clone(), stop.clone()));
    }
}

async fn connect(stream: ClientStream, proxy: Arc<Proxy>, stop: CancellationToken) {
    let (wire, returned) = GuardedStream::new(stream, None);
    converse(wire, proxy, &stop).await;
    // The upstream may have refused an upload that is still coming.
    stop.run_until_cancelled(linger(returned)).await;
}

async fn converse(wire: GuardedStream, proxy: Arc<Proxy>, stop: &CancellationToken) {
    let service = service_fn(move |request| {
        let proxy = proxy.clone();
        async move { Ok::<_, Infallible>(proxy.forward(request).await.map_err(Problem::from).into_response()) }
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().preserve_header_case(true).auto_date_header(false).header_read_timeout(None);
    builder.http1().max_headers(limits::HEADERS);
    builder.http2().auto_date_header(false).max_concurrent_streams(None);
    let mut connection = pin!(builder.serve_connection_with_upgrades(TokioIo::new(wire), service));
    // A connection's error is its client's or its upstream's, and the other of the two sees it close.
    if stop.run_until_cancelled(&mut connection).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::NotAPath => Self::bad_request(error),
            Error::Upstream(_) => Self::new(StatusCode::BAD_GATEWAY, error),
        }
    }
}
