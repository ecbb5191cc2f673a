//! Accepts and serves a tap's connections. The proxy itself is in `source::tap`.
//!
//! None of the API's limits or timeouts apply here, because the traffic belongs to the service behind the
//! tap. A connection is closed only when it is idle and another client needs its file descriptors.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;

use axum::body::Body;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use http_body_util::BodyExt;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::io::{GuardedStream, linger};
use super::problem::Problem;
use super::slots::{BusyGuard, ConnectionSlot, ConnectionSlots};
use super::socket::Socket;
use crate::source::http::SharedStream;
use crate::source::tap::{Error, Proxy, TapSession, limits};

/// Accepts up to `connections` at a time until `stop` is cancelled, and spawns each one on `tasks`.
pub async fn listen(
    socket: Socket,
    proxy: Proxy,
    connections: usize,
    stop: CancellationToken,
    tasks: TaskTracker,
) {
    let proxy = Arc::new(proxy);
    let slots = ConnectionSlots::new(connections);
    let mut has_warned = false;
    while let Some((stream, _)) = stop.run_until_cancelled(socket.accept()).await {
        if slots.are_all_taken() && !has_warned {
            has_warned = true;
            tracing::warn!(
                "a tap has reached its limit of {connections} connections, so idle ones are closed and new \
                 ones may wait; if that is under {}, raise `ulimit -Hn`",
                limits::CONNECTIONS
            );
        }
        let Some(slot) = stop.run_until_cancelled(slots.take()).await else { return };
        tasks.spawn(serve_connection(stream, proxy.clone(), slot, stop.clone()));
    }
}

async fn serve_connection(
    stream: SharedStream,
    proxy: Arc<Proxy>,
    slot: Arc<ConnectionSlot>,
    stop: CancellationToken,
) {
    let session = Arc::new(TapSession::new(proxy, stream.clone()));
    let (guarded, returned) = GuardedStream::new(stream.clone(), None);
    let session_for_requests = session.clone();
    let slot_for_requests = slot.clone();
    let service = service_fn(move |request| {
        let session = session_for_requests.clone();
        let busy = slot_for_requests.busy();
        async move {
            let response = session.forward(request).await.map_err(Problem::from).into_response();
            Ok::<_, Infallible>(keep_busy(response, busy))
        }
    });
    let builder = builder();
    let mut connection = Box::pin(builder.serve_connection_with_upgrades(TokioIo::new(guarded), service));
    // A connection error is not logged. The client or the upstream caused it, and the other side sees the
    // connection close, as it would with no tap.
    let mut half_close = pin!(session.pass_on_half_close());
    let has_ended = tokio::select! {
        biased;
        _ = &mut connection => true,
        never = &mut half_close => match never {},
        () = stop.cancelled() => false,
        () = slot.evicted() => false,
    };
    if !has_ended {
        connection.as_mut().graceful_shutdown();
        // A client that ignores the request to close is cut off, but not in the middle of an exchange.
        while timeout(limits::CLOSE_TIMEOUT, &mut connection).await.is_err() {
            if slot.idle_since().is_some() && !stream.is_write_blocked() {
                break;
            }
        }
    }
    drop(connection);
    session.disconnect().await;
    // After an upgrade, the tunnel has the stream until it ends. Otherwise the upstream may have refused an
    // upload that the client is still sending.
    let _busy = slot.busy();
    if has_ended {
        stop.run_until_cancelled(linger(returned)).await;
    } else {
        let _ = stop.run_until_cancelled(returned).await;
    }
}

fn builder() -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().preserve_header_case(true).auto_date_header(false).header_read_timeout(None);
    builder.http1().half_close(true).max_headers(limits::HEADERS).max_buf_size(limits::HEAD_BYTES);
    builder.http2().auto_date_header(false).max_concurrent_streams(None);
    builder
        .http2()
        .max_header_list_size(limits::HEAD_BYTES as u32)
        .max_send_buf_size(limits::SEND_BUFFER_BYTES);
    builder.http2().initial_stream_window_size(limits::CLIENT_STREAM_WINDOW_BYTES);
    builder.http2().initial_connection_window_size(limits::CONNECTION_WINDOW_BYTES);
    builder
}

/// Ties the guard to the response's body, so that the connection is busy until that has been sent.
fn keep_busy(response: Response, busy: BusyGuard) -> Response {
    // Unlike the other adapters, `map_err` keeps the body's length.
    let hold_guard = move |error: axum::Error| {
        let _busy = &busy;
        error.into_inner()
    };
    response.map(|body| Body::new(body.map_err(hold_guard)))
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::NotAPath => Self::bad_request(error),
            Error::Upstream(_) => Self::new(StatusCode::BAD_GATEWAY, error),
        }
    }
}
