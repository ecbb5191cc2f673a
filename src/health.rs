//! What each part of a running errd says about itself. `errd status` and the metrics read it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumCount, IntoStaticStr, VariantArray};

use crate::limits;
use crate::model::text::printable;
use crate::model::{FaultKind, Faults};

#[derive(Clone, Debug, Default)]
pub struct Health(Arc<Mutex<Board>>);

#[derive(Debug, Default)]
struct Board {
    snapshot: Snapshot,
    last_warnings: [Option<Instant>; FaultKind::COUNT],
    mask: Option<SecretMask>,
    /// How many readers have yet to store their *backlog*: the input that existed when errd started.
    unread_backlogs: usize,
    /// The sequence number of the last record at the time when the latest backlog was stored.
    backlog_end: u64,
}

/// Masks the secrets in a text. A file's name may hold a token or an e-mail address.
#[derive(Clone)]
struct SecretMask(Arc<dyn Fn(&str) -> String + Send + Sync>);

impl fmt::Debug for SecretMask {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("SecretMask")
    }
}

/// Everything since this process started.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub faults: Faults,
    /// The keys are the real names, which may hold secrets. Only the values may be shown.
    pub sources: BTreeMap<String, SourceStatus>,
    pub deliveries: BTreeMap<String, DeliveryStatus>,
    pub contract_reloads: Attempts,
    pub commits: Attempts,
}

/// The outcomes of something that is tried again and again.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Attempts {
    pub succeeded: u64,
    pub failed: u64,
    /// Why the latest attempt failed; cleared by a success.
    pub error: Option<String>,
}

impl Attempts {
    pub fn note(&mut self, error: Option<String>) {
        match error {
            None => self.succeeded += 1,
            Some(_) => self.failed += 1,
        }
        self.error = error;
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceStatus {
    /// A path, a pattern that matches nothing yet, or `stdin`.
    pub name: String,
    pub service: Option<String>,
    pub state: SourceState,
    /// The cause and the next step, when the state is a bad one.
    pub detail: Option<String>,
    pub read_bytes: u64,
    /// Bytes that exist and are not yet read.
    pub lag_bytes: u64,
    pub records: u64,
    pub last_read: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum SourceState {
    /// Nothing matches the path yet.
    Waiting,
    /// Behind, and catching up.
    Reading,
    /// At the end, and waiting for more.
    Following,
    Unreadable,
    /// Read to its end, and will not grow.
    Finished,
}

/// One place that errd sends to: an alert receiver, an OTLP endpoint or a fleet.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DeliveryStatus {
    /// Never the URL, which may be a credential.
    pub name: String,
    pub kind: String,
    /// Notifications, records or pushes that the other side accepted.
    pub delivered: u64,
    /// Attempts that failed.
    pub failed: u64,
    /// Notifications or records that were given up for good.
    pub dropped: u64,
    pub pending: u64,
    pub last_success: Option<Timestamp>,
    /// Why the latest attempt failed; cleared by a success.
    pub error: Option<String>,
}

impl Health {
    pub fn snapshot(&self) -> Snapshot {
        let mut snapshot = self.board().snapshot.clone();
        if let Some(SecretMask(mask)) = self.mask() {
            for source in snapshot.sources.values_mut() {
                source.name = mask(&source.name);
                source.service = source.service.as_deref().map(|service| mask(service));
                source.detail = source.detail.as_deref().map(|detail| mask(detail));
            }
        }
        snapshot
    }

    /// Sets the function that masks secrets in what is said about sources.
    pub fn set_mask(&self, mask: impl Fn(&str) -> String + Send + Sync + 'static) {
        self.board().mask = Some(SecretMask(Arc::new(mask)));
    }

    /// A source's name, or a message that holds one, made safe for errd's own log.
    pub fn shown(&self, text: &str) -> String {
        match self.mask() {
            Some(SecretMask(mask)) => printable(&mask(text)).into_owned(),
            None => printable(text).into_owned(),
        }
    }

    fn mask(&self) -> Option<SecretMask> {
        self.board().mask.clone()
    }

    /// Counts input faults and warns about them, at most once an interval for each kind.
    pub fn report_fault(&self, kind: FaultKind, count: u64, source: &str) {
        let mut board = self.board();
        board.snapshot.faults.add(kind, count);
        let last_warning = &mut board.last_warnings[kind as usize];
        if last_warning.is_none_or(|last| last.elapsed() >= limits::WARNING_INTERVAL) {
            *last_warning = Some(Instant::now());
            drop(board);
            tracing::warn!(%kind, count, source = %self.shown(source), "input fault: {}", kind.explanation());
        }
    }

    pub fn set_source(&self, status: SourceStatus) {
        self.board().snapshot.sources.insert(status.name.clone(), status);
    }

    pub fn remove_source(&self, name: &str) {
        self.board().snapshot.sources.remove(name);
    }

    /// Says how many readers will call [`Self::finish_backlog`], and what the store has before they start.
    pub fn expect_backlogs(&self, readers: usize, last_sequence: u64) {
        let mut board = self.board();
        board.unread_backlogs = readers;
        board.backlog_end = last_sequence;
    }

    pub fn finish_backlog(&self, last_sequence: u64) {
        let mut board = self.board();
        board.unread_backlogs = board.unread_backlogs.saturating_sub(1);
        board.backlog_end = board.backlog_end.max(last_sequence);
    }

    /// The sequence number up to which records may be from before the start, or `None` while some are unread.
    pub fn backlog_end(&self) -> Option<u64> {
        let board = self.board();
        if board.unread_backlogs == 0 { Some(board.backlog_end) } else { None }
    }

    /// Changes a destination's status, and lists the destination if it is new.
    pub fn update_delivery(&self, name: &str, kind: &str, update: impl FnOnce(&mut DeliveryStatus)) {
        let fresh = || DeliveryStatus { name: name.into(), kind: kind.into(), ..DeliveryStatus::default() };
        update(self.board().snapshot.deliveries.entry(name.into()).or_insert_with(fresh));
    }

    pub fn note_contract_reload(&self, error: Option<String>) {
        self.board().snapshot.contract_reloads.note(error);
    }

    pub fn note_commit(&self, error: Option<String>) {
        self.board().snapshot.commits.note(error);
    }

    /// Why the store is not accepting writes, if it is not.
    pub fn store_error(&self) -> Option<String> {
        self.board().snapshot.commits.error.clone()
    }

    fn board(&self) -> MutexGuard<'_, Board> {
        // Plain counters stay usable whatever a panicking holder was doing.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
