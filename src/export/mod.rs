//! Everything that errd sends out: alerts, metrics and OTLP.
//!
//! Each export reads committed state from the store at its own speed, so a slow destination never slows
//! ingest. The retry, status and logging code that they share, also with `fleet`, is in [`delivery`].

pub mod alert;
pub mod delivery;
pub mod metrics;
pub mod otlp;

use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::clock::Clock;
use crate::health::Health;
use crate::store::Reader;
use crate::writer::Writer;

/// The handles that every export needs.
#[derive(Clone, Debug)]
pub struct ExportContext {
    pub reader: Reader,
    pub writer: Writer,
    pub health: Health,
    pub clock: Clock,
    /// The name of this errd in a fleet: its host's or pod's, unless configured.
    pub instance: String,
    /// Cancelled at shutdown, once the last record is committed. The export is then *draining*: it sends
    /// what is left without its usual waits, and returns. The daemon aborts an export that has not returned
    /// by the shutdown deadline.
    pub drain: CancellationToken,
}

impl ExportContext {
    pub fn is_draining(&self) -> bool {
        self.drain.is_cancelled()
    }

    /// Sleeps for `duration`, but returns as soon as the export is draining.
    pub async fn sleep_unless_draining(&self, duration: Duration) {
        self.drain.run_until_cancelled(self.clock.sleep(duration)).await;
    }
}
