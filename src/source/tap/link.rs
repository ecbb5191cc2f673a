//! The connection to the upstream that belongs to one client's connection.
//!
//! Clients never share a connection. If they did, a few HTTP/2 streams that are not being read would use up
//! its flow-control window and stall everyone.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::Result;
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper::{Request, Response, Version};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::AsyncWriteExt;
use tokio::sync::Mutex;
use tokio::time::timeout;

use super::{Upstream, limits};
use crate::source::http::SharedStream;

/// It connects at the first request, and again whenever the upstream has closed the connection.
#[derive(Default)]
pub struct UpstreamLink {
    /// The HTTP/1 connection between two requests, and when its last response began.
    idle_http1: Mutex<Option<(Http1Connection, Instant)>>,
    /// The stream that the latest HTTP/1 request was sent on, and when.
    latest_stream: Mutex<Option<(SharedStream, Instant)>>,
    is_half_closed: AtomicBool,
    http2: Mutex<Option<http2::SendRequest<Incoming>>>,
}

struct Http1Connection {
    sender: http1::SendRequest<Incoming>,
    stream: SharedStream,
}

impl UpstreamLink {
    /// Sends the request in its own HTTP version. If the upstream closed the connection before any of the
    /// request was written, it is sent on a new one.
    pub async fn send(&self, upstream: &Upstream, request: Request<Incoming>) -> Result<Response<Incoming>> {
        if request.version() == Version::HTTP_2 {
            self.send_http2(upstream, request).await
        } else {
            self.send_http1(upstream, request).await
        }
    }

    /// Closes the sending side of the HTTP/1 connection, if its request was sent at least `age` ago and has
    /// been written in full.
    pub async fn half_close(&self, age: Duration) {
        let is_due = |(stream, sent): &mut (SharedStream, Instant)| {
            sent.elapsed() >= age && !stream.is_write_blocked()
        };
        let due = self.latest_stream.lock().await.take_if(is_due);
        if let Some((mut stream, _)) = due {
            self.is_half_closed.store(true, Relaxed);
            let _ = stream.shutdown().await;
        }
    }

    pub fn is_half_closed(&self) -> bool {
        self.is_half_closed.load(Relaxed)
    }

    /// Lets go of the connection. It closes once no response or tunnel uses it.
    pub async fn disconnect(&self) {
        *self.idle_http1.lock().await = None;
        *self.latest_stream.lock().await = None;
        *self.http2.lock().await = None;
    }

    async fn send_http1(
        &self,
        upstream: &Upstream,
        mut request: Request<Incoming>,
    ) -> Result<Response<Incoming>> {
        let mut reusable = self.take_reusable_http1().await;
        loop {
            let is_new = reusable.is_none();
            let mut connection = match reusable.take() {
                Some(connection) => connection,
                None => {
                    *self.latest_stream.lock().await = None;
                    connect_http1(upstream).await?
                }
            };
            *self.latest_stream.lock().await = Some((connection.stream.clone(), Instant::now()));
            match connection.sender.try_send_request(request).await {
                Ok(response) => {
                    *self.idle_http1.lock().await = Some((connection, Instant::now()));
                    return Ok(response);
                }
                Err(mut error) => match error.take_message() {
                    Some(unsent) if !is_new => request = unsent,
                    _ => return Err(error.into_error().into()),
                },
            }
        }
    }

    async fn take_reusable_http1(&self) -> Option<Http1Connection> {
        let (mut connection, last_used) = self.idle_http1.lock().await.take()?;
        if self.is_half_closed() || last_used.elapsed() >= limits::UPSTREAM_IDLE_TIMEOUT {
            return None;
        }
        timeout(limits::REUSE_TIMEOUT, connection.sender.ready()).await.ok()?.ok()?;
        Some(connection)
    }

    async fn send_http2(
        &self,
        upstream: &Upstream,
        request: Request<Incoming>,
    ) -> Result<Response<Incoming>> {
        let mut error = match self.http2_sender(upstream).await?.try_send_request(request).await {
            Ok(response) => return Ok(response),
            Err(error) => error,
        };
        match error.take_message() {
            Some(unsent) => Ok(self.http2_sender(upstream).await?.send_request(unsent).await?),
            None => Err(error.into_error().into()),
        }
    }

    /// The lock is held while connecting, so that requests that arrive together share the new connection.
    async fn http2_sender(&self, upstream: &Upstream) -> Result<http2::SendRequest<Incoming>> {
        let mut current = self.http2.lock().await;
        match &*current {
            Some(sender) if !sender.is_closed() => Ok(sender.clone()),
            _ => Ok(current.insert(connect_http2(upstream).await?).clone()),
        }
    }
}

async fn connect_http1(upstream: &Upstream) -> Result<Http1Connection> {
    let stream = upstream.connect(Version::HTTP_11).await?;
    let mut builder = http1::Builder::new();
    builder.preserve_header_case(true).max_headers(limits::HEADERS).max_buf_size(limits::HEAD_BYTES);
    let (sender, connection) = builder.handshake(TokioIo::new(stream.clone())).await?;
    tokio::spawn(connection.with_upgrades());
    Ok(Http1Connection { sender, stream })
}

async fn connect_http2(upstream: &Upstream) -> Result<http2::SendRequest<Incoming>> {
    let stream = upstream.connect(Version::HTTP_2).await?;
    let mut builder = http2::Builder::new(TokioExecutor::new());
    builder.max_header_list_size(limits::HEAD_BYTES as u32).max_send_buf_size(limits::SEND_BUFFER_BYTES);
    builder.initial_stream_window_size(limits::UPSTREAM_STREAM_WINDOW_BYTES);
    builder.initial_connection_window_size(limits::CONNECTION_WINDOW_BYTES);
    let (sender, connection) = builder.handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    Ok(sender)
}
