//! The tap: a reverse proxy in front of one service, called its upstream, that records the service's error
//! responses.
//!
//! The traffic has priority, and never waits for errd's own work. [`Proxy::forward`] passes each request and
//! response on, `copy` duplicates an error's body as it streams by, and `check` turns the copies into records
//! in the background.

mod check;
mod copy;
mod headers;
pub mod limits;
mod upstream;

use axum::body::Body;
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use hyper::{Method, Request, Response, StatusCode, Version};
use hyper_util::rt::TokioIo;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use copy::{Copier, Tee};
pub use upstream::Upstream;

use super::http::Budget;
use super::{SourceContext, SourceOptions};

const SOURCE: &str = "tap";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("errd's tap forwards only to its own upstream; ask for a path, not for a tunnel")]
    NotAPath,
    #[error("errd's tap got no answer from its upstream ({0}); check that the service is running")]
    Upstream(String),
}

#[derive(Debug)]
pub struct Proxy {
    upstream: Upstream,
    copier: Copier,
}

impl Proxy {
    /// Also returns the future that stores the copies, which the caller must spawn. It ends once `done` is
    /// cancelled and the queued copies are stored.
    pub fn new(
        upstream: Upstream,
        options: SourceOptions,
        context: SourceContext,
        memory: &Budget,
        done: CancellationToken,
    ) -> (Self, impl Future<Output = ()> + use<>) {
        let (queue, copies) = mpsc::channel(limits::QUEUED_COPIES);
        let copier =
            Copier { queue, budget: memory.share(limits::COPY_BYTES, 0), health: context.health.clone() };
        (Self { upstream, copier }, check::store_copies(copies, options, context, done))
    }

    /// Sends a request to the upstream, and returns its response with the body still streaming.
    pub async fn forward(&self, mut request: Request<Incoming>) -> Result<Response<Body>, Error> {
        let method = request.method().clone();
        let version = request.version();
        if method == Method::CONNECT {
            return Err(Error::NotAPath);
        }
        let upstream_uri = self.upstream.uri_for(request.uri()).ok_or(Error::NotAPath)?;
        let original_uri = std::mem::replace(request.uri_mut(), upstream_uri);

        // The upgrade headers are hop-by-hop, so they are read first and added again after stripping.
        let protocol = headers::upgrade_of(request.headers());
        headers::strip_hop_by_hop(request.headers_mut());
        let mut client_upgrade = None;
        if let Some(protocol) = protocol {
            headers::set_upgrade(request.headers_mut(), protocol);
            client_upgrade = Some(hyper::upgrade::on(&mut request));
        }

        let upstream_error = |error| Error::Upstream(anyhow::Error::new(error).root_cause().to_string());
        let mut response = self.upstream.send(request).await.map_err(upstream_error)?;
        if response.status() == StatusCode::SWITCHING_PROTOCOLS
            && let Some(client_upgrade) = client_upgrade
        {
            tokio::spawn(tunnel(client_upgrade, hyper::upgrade::on(&mut response)));
            return Ok(response.map(|_| Body::empty()));
        }
        headers::strip_hop_by_hop(response.headers_mut());
        // Passing on an upstream's HTTP/1.0 would make the client close its keep-alive connection.
        *response.version_mut() = version.max(Version::HTTP_11);
        Ok(match self.copier.begin(&method, &original_uri, &response) {
            Some(copy) => response.map(|body| Body::new(Tee::new(body, copy, self.copier.clone()))),
            None => response.map(Body::new),
        })
    }
}

/// Copies bytes both ways after an upgrade. An error on either side closes both, which is what the other side
/// would have seen without the tap.
async fn tunnel(client: OnUpgrade, upstream: OnUpgrade) {
    if let Ok((client, upstream)) = tokio::try_join!(client, upstream) {
        let _ = tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut TokioIo::new(upstream)).await;
    }
}
