//! A destination's entry in `errd status` and the metrics, and its name in the log.

use crate::health::{DeliveryStatus, Health};
use crate::model::Name;

/// What a destination is for. It selects the retry limits, and the log field that names the destination.
#[derive(Clone, Copy, Debug)]
pub enum DestinationRole {
    AlertReceiver,
    /// An OTLP collector or the fleet's ClickHouse.
    Export,
}

/// A handle on one destination's status. Clones update the same entry.
#[derive(Clone, Debug)]
pub struct DeliveryStats {
    health: Health,
    pub(super) role: DestinationRole,
    /// Never the URL, which may be a credential.
    pub(super) name: Name,
    /// The metrics' `kind` label, such as `slack` or `otlp`.
    kind: &'static str,
}

impl DeliveryStats {
    /// Adds the destination to the status at once, so that its counters start at 0.
    pub fn register(health: &Health, role: DestinationRole, name: &str, kind: &'static str) -> Self {
        health.update_delivery(name, kind, |_| {});
        Self { health: health.clone(), role, name: name.into(), kind }
    }

    /// Sets how many items are waiting to be sent.
    pub fn set_pending(&self, count: u64) {
        self.update(|status| status.pending = count);
    }

    /// Counts items that will never be sent.
    pub fn add_dropped(&self, count: u64) {
        self.update(|status| status.dropped += count);
    }

    pub fn warn(&self, message: &str) {
        match self.role {
            DestinationRole::AlertReceiver => tracing::warn!(receiver = self.name.as_str(), "{message}"),
            DestinationRole::Export => tracing::warn!(to = %self.name, "{message}"),
        }
    }

    pub(super) fn info(&self, message: &str) {
        match self.role {
            DestinationRole::AlertReceiver => tracing::info!(receiver = self.name.as_str(), "{message}"),
            DestinationRole::Export => tracing::info!(to = %self.name, "{message}"),
        }
    }

    pub(super) fn update(&self, change: impl FnOnce(&mut DeliveryStatus)) {
        self.health.update_delivery(&self.name, self.kind, change);
    }
}
