//! The tap: a reverse proxy in front of one service, called its upstream, that records the service's error
//! responses.
//!
//! The traffic has priority, and never waits for errd's own work. A [`TapSession`] passes on one client's
//! requests and their responses, over its own `link` to the upstream. `copy` duplicates an error's body as it
//! streams by, and `check` turns the copies into records in the background.

mod check;
mod copy;
mod headers;
pub mod limits;
mod link;
mod session;
mod status;
mod upstream;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use copy::Copier;
pub use session::TapSession;
use status::TapStatus;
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

/// What all the sessions of one tap share.
#[derive(Debug)]
pub struct Proxy {
    upstream: Upstream,
    copier: Copier,
    status: Arc<TapStatus>,
}

impl Proxy {
    /// Also returns the future that stores the copies, which the caller must spawn. It ends once `done` is
    /// cancelled and the queued copies are stored. `memory` is the total budget, of which they take a share.
    pub fn new(
        address: SocketAddr,
        upstream: Upstream,
        options: SourceOptions,
        context: SourceContext,
        memory: &Budget,
        done: CancellationToken,
    ) -> (Self, impl Future<Output = ()> + use<>) {
        let (queue, copies) = mpsc::channel(limits::QUEUED_COPIES);
        let health = context.health.clone();
        let status = Arc::new(TapStatus::new(address, &upstream, options.service.clone(), health.clone()));
        let engine = context.engine.clone();
        let copier = Copier { queue, budget: memory.share(limits::COPY_BYTES, 0), health, engine };
        let store_copies = check::store_copies(copies, options, context, status.clone(), done);
        (Self { upstream, copier, status }, store_copies)
    }
}
