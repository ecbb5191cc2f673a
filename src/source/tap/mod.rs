//! A pass-through reverse proxy that copies error responses into the pipeline. The traffic comes first:
//! nothing on its path waits for a copy.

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
    /// The future stores the copies. It ends after `done`, once those that are queued are stored.
    pub fn new(
        upstream: Upstream,
        binding: SourceOptions,
        context: SourceContext,
        done: CancellationToken,
    ) -> (Self, impl Future<Output = ()>) {
        let (queue, copies) = mpsc::channel(limits::QUEUED_COPIES);
        let copier =
            Copier { queue, budget: Budget::new(limits::COPY_BYTES, 0), health: context.health.clone() };
        (Self { upstream, copier }, check::store_copies(copies, binding, context, done))
    }

    pub async fn forward(&self, mut request: Request<Incoming>) -> Result<Response<Body>, Error> {
        let (method, version) = (request.method().clone(), request.version());
        let target = self.upstream.uri_for(request.uri()).filter(|_| method != Method::CONNECT);
        let asked = std::mem::replace(request.uri_mut(), target.ok_or(Error::NotAPath)?);
        let protocol = headers::upgrade_of(request.headers());
        headers::strip_hop_by_hop(request.headers_mut());
        let client = protocol.map(|protocol| {
            headers::set_upgrade(request.headers_mut(), protocol);
            hyper::upgrade::on(&mut request)
        });

        let failed = |error| Error::Upstream(anyhow::Error::new(error).root_cause().to_string());
        let mut response = self.upstream.send(request).await.map_err(failed)?;
        if let Some(client) = client.filter(|_| response.status() == StatusCode::SWITCHING_PROTOCOLS) {
            tokio::spawn(tunnel(client, hyper::upgrade::on(&mut response)));
            return Ok(response.map(|_| Body::empty()));
        }
        headers::strip_hop_by_hop(response.headers_mut());
        // An HTTP/1.0 upstream must not cost the client its keep-alive.
        *response.version_mut() = version.max(Version::HTTP_11);
        Ok(match self.copier.begin(&method, &asked, &response) {
            Some(copy) => response.map(|body| Body::new(Tee::new(body, copy, self.copier.clone()))),
            None => response.map(Body::new),
        })
    }
}

/// An error on either side ends both, which is all that the other side would have seen with no tap.
async fn tunnel(client: OnUpgrade, upstream: OnUpgrade) {
    if let Ok((client, upstream)) = tokio::try_join!(client, upstream) {
        let _ = tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut TokioIo::new(upstream)).await;
    }
}
