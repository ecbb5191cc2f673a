//! Forwards the requests of one client's connection, and their responses.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;

use axum::body::Body;
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use hyper::{HeaderMap, Method, Request, Response, StatusCode, Uri, Version, header};
use hyper_util::rt::TokioIo;
use tokio::sync::mpsc;

use super::copy::CopyingBody;
use super::link::UpstreamLink;
use super::{Error, Proxy, headers, limits};
use crate::source::http::SharedStream;

/// One client's connection to a tap, with its own connection to the upstream.
pub struct TapSession {
    proxy: Arc<Proxy>,
    client: SharedStream,
    link: UpstreamLink,
}

impl TapSession {
    pub fn new(proxy: Arc<Proxy>, client: SharedStream) -> Self {
        Self { proxy, client, link: UpstreamLink::default() }
    }

    /// Sends a request to the upstream, and returns its response with the body still streaming.
    pub async fn forward(&self, mut request: Request<Incoming>) -> Result<Response<Body>, Error> {
        let Proxy { upstream, copier, status } = &*self.proxy;
        let method = request.method().clone();
        let version = request.version();
        let uri = request.uri().clone();
        if method == Method::CONNECT {
            return Err(Error::NotAPath);
        }
        upstream.address(&mut request).ok_or(Error::NotAPath)?;

        // The upgrade headers are hop-by-hop, so they are read first and added again after stripping.
        let protocol = headers::upgrade_of(request.headers());
        headers::strip_hop_by_hop(request.headers_mut());
        let mut client_upgrade = None;
        if let Some(protocol) = protocol {
            headers::set_upgrade(request.headers_mut(), protocol);
            client_upgrade = Some(hyper::upgrade::on(&mut request));
        }

        // HTTP/1.0 has no interim responses, and hyper does not report those of HTTP/2.
        let result = if version == Version::HTTP_11 {
            self.send_with_interim_responses(request).await
        } else {
            self.link.send(upstream, request).await
        };
        let mut response = result.map_err(|cause| self.upstream_error(&cause, &method, &uri))?;
        status.note_answer();
        if response.status() == StatusCode::SWITCHING_PROTOCOLS
            && let Some(client_upgrade) = client_upgrade
        {
            tokio::spawn(tunnel(client_upgrade, hyper::upgrade::on(&mut response)));
            return Ok(response.map(|_| Body::empty()));
        }
        headers::strip_hop_by_hop(response.headers_mut());
        // Passing on an upstream's HTTP/1.0 would make the client close its keep-alive connection.
        *response.version_mut() = version.max(Version::HTTP_11);
        Ok(match copier.begin(&method, &uri, &response) {
            Some(copy) => response.map(|body| Body::new(CopyingBody::new(body, copy, copier.clone()))),
            None => response.map(Body::new),
        })
    }

    /// When the client closes its sending side, closes the same side towards the upstream. Such a client may
    /// have left or may be waiting for its response, and the upstream decides which, as it would with no tap.
    ///
    /// It must run in the task that serves the client's connection.
    pub async fn pass_on_half_close(&self) -> Infallible {
        self.client.input_ended().await;
        loop {
            tokio::time::sleep(limits::HALF_CLOSE_DELAY).await;
            self.link.half_close(limits::HALF_CLOSE_DELAY).await;
        }
    }

    /// Call this when the client's connection has ended.
    pub async fn disconnect(&self) {
        self.link.disconnect().await;
    }

    /// Sends the request, and meanwhile passes on interim responses such as `100 Continue`. It is therefore
    /// the upstream that decides whether the client should send its body.
    async fn send_with_interim_responses(
        &self,
        mut request: Request<Incoming>,
    ) -> anyhow::Result<Response<Incoming>> {
        if request.headers().contains_key(header::EXPECT) {
            self.client.skip_automatic_continue();
        }
        let (sender, mut interim_heads) = mpsc::channel(limits::INTERIM_RESPONSES);
        hyper::ext::on_informational(&mut request, move |response| {
            let _ = sender.try_send(interim_head(response.status(), response.headers()));
        });
        let mut response = pin!(self.link.send(&self.proxy.upstream, request));
        loop {
            tokio::select! {
                biased;
                // If this write fails, so will hyper's next one, which ends the connection.
                Some(head) = interim_heads.recv() => drop(self.client.write_between_messages(&head).await),
                result = &mut response => return result,
            }
        }
    }

    /// Records that the upstream gave no response, unless the client caused that by leaving.
    fn upstream_error(&self, cause: &anyhow::Error, method: &Method, uri: &Uri) -> Error {
        let error = Error::Upstream(cause.root_cause().to_string());
        // To hyper's client, a request body that broke off is a mistake by its user.
        let is_upload_cut = cause.downcast_ref::<hyper::Error>().is_some_and(hyper::Error::is_user);
        if !is_upload_cut && !self.link.is_half_closed() {
            self.proxy.status.note_failure(&error);
            self.proxy.copier.submit_bad_gateway(method, uri, &error);
        }
        error
    }
}

fn interim_head(status: StatusCode, headers: &HeaderMap) -> Vec<u8> {
    let reason = status.canonical_reason().unwrap_or_default();
    let mut head = format!("HTTP/1.1 {} {reason}\r\n", status.as_str()).into_bytes();
    for (name, value) in headers {
        head.extend([name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
    }
    head.extend(b"\r\n");
    head
}

/// Copies bytes both ways after an upgrade. An error on either side closes both, which is what the other side
/// would have seen without the tap.
async fn tunnel(client: OnUpgrade, upstream: OnUpgrade) {
    if let Ok((client, upstream)) = tokio::try_join!(client, upstream) {
        let _ = tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut TokioIo::new(upstream)).await;
    }
}
