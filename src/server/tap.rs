//! Accepts and serves a tap's connections. The proxy itself is in `source::tap`.
//!
//! None of the API's limits or timeouts apply here, because the traffic belongs to the service behind the
//! tap.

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

use super::io::{GuardedStream, linger};
use super::problem::Problem;
use super::socket::Socket;
use crate::source::http::SharedStream;
use crate::source::tap::{Error, Proxy, limits};

/// Accepts connections until `stop` is cancelled, and spawns each one on `tasks`.
pub async fn listen(socket: Socket, proxy: Proxy, stop: CancellationToken, tasks: TaskTracker) {
    let proxy = Arc::new(proxy);
    while let Some(stream) = stop.run_until_cancelled(socket.accept()).await {
        tasks.spawn(serve_connection(stream, proxy.clone(), stop.clone()));
    }
}

async fn serve_connection(stream: SharedStream, proxy: Arc<Proxy>, stop: CancellationToken) {
    let (stream, returned) = GuardedStream::new(stream, None);
    serve_http(stream, proxy, &stop).await;
    // The upstream may have refused an upload that the client is still sending.
    stop.run_until_cancelled(linger(returned)).await;
}

async fn serve_http(stream: GuardedStream, proxy: Arc<Proxy>, stop: &CancellationToken) {
    let service = service_fn(move |request| {
        let proxy = proxy.clone();
        async move {
            let result = proxy.forward(request).await.map_err(Problem::from);
            Ok::<_, Infallible>(result.into_response())
        }
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().preserve_header_case(true).auto_date_header(false).header_read_timeout(None);
    builder.http1().max_headers(limits::HEADERS);
    builder.http2().auto_date_header(false).max_concurrent_streams(None);
    let mut connection = pin!(builder.serve_connection_with_upgrades(TokioIo::new(stream), service));
    // A connection error is not logged. The client or the upstream caused it, and the other side sees the
    // connection close, as it would with no tap.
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
