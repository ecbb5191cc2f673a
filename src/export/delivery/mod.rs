//! The delivery code that alerts, the OTLP export and the fleet share.
//!
//! A *destination* is any place that errd sends to. An *outage* is a failure that is not the fault of what
//! was sent, so the same request may succeed later.
//!
//! | File | Job | Used by |
//! | --- | --- | --- |
//! | `stats` | A destination's entry in `errd status` and the metrics, and its name in the log | All |
//! | `retry` | Counts and logs each attempt, reads `Retry-After`, and waits before the next attempt | All |
//! | `batch` | Sends a batch, and splits it to find an item that the destination rejects | OTLP, fleet |
//! | `cursor` | Sends every record in the store, and saves how far it got | OTLP, fleet |

mod batch;
mod cursor;
mod limits;
mod retry;
mod stats;

use tokio::sync::watch;

pub use batch::{Destination, SendError, send_batch};
pub use cursor::{Batching, export_records};
pub use retry::{Outage, Retrier, retry_after};
pub use stats::{DeliveryStats, DestinationRole};

use super::ExportContext;
use crate::store::{self, Reader};

/// Runs a read of the store on a blocking thread. A failure is an outage, since the read can be retried.
pub async fn read_store<T: Send + 'static>(
    reader: &Reader,
    read: impl FnOnce(&Reader) -> Result<T, store::Error> + Send + 'static,
) -> Result<T, Outage> {
    let reader = reader.clone();
    let result = tokio::task::spawn_blocking(move || read(&reader)).await.map_err(Outage::new)?;
    result.map_err(|error| Outage::new(format!("the store cannot be read: {error}")))
}

/// Waits for the next commit, or until the export is draining.
pub async fn wait_for_commit(context: &ExportContext, commits: &mut watch::Receiver<()>) {
    if let Some(Err(_writer_stopped)) = context.drain.run_until_cancelled(commits.changed()).await {
        context.drain.cancelled().await;
    }
}
