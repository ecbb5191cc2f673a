//! Everything that leaves errd. Each part reads committed state behind its own cursor, so a slow
//! receiver never slows ingest.

pub mod alert;
pub mod delivery;

pub mod metrics;
pub mod otlp;

use tokio_util::sync::CancellationToken;

use crate::health::Health;
use crate::store::Reader;
use crate::writer::Writer;

/// What every export works with.
#[derive(Clone, Debug)]
pub struct ExportContext {
    pub reader: Reader,
    pub writer: Writer,
    pub health: Health,
    /// The name of this errd in a fleet: its host's or pod's, unless configured.
    pub instance: String,
    /// Fires when the last record is committed: send what is left at once, and return. The daemon drops
    /// an export that has not returned by the shutdown deadline.
    pub drain: CancellationToken,
}
