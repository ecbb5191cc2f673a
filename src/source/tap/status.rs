//! A tap's row among the sources in `errd status` and on the page.

use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

use super::{Error, Upstream};
use crate::health::{Health, SourceState, SourceStatus};
use crate::model::time;

/// The row counts only the error responses that the tap copied, so ordinary traffic never takes a lock.
#[derive(Debug)]
pub struct TapStatus {
    health: Health,
    row: Mutex<SourceStatus>,
    /// Whether the row says that the upstream is not answering.
    is_failing: AtomicBool,
}

impl TapStatus {
    pub fn new(address: SocketAddr, upstream: &Upstream, service: Option<String>, health: Health) -> Self {
        let row = SourceStatus {
            name: format!("tap {address}={upstream}"),
            service,
            state: SourceState::Following,
            detail: None,
            read_bytes: 0,
            lag_bytes: 0,
            records: 0,
            last_read: None,
        };
        health.set_source(row.clone());
        Self { health, row: Mutex::new(row), is_failing: false.into() }
    }

    pub fn note_answer(&self) {
        if self.is_failing.load(Relaxed) {
            self.update(|row| row.detail = None);
        }
    }

    pub fn note_failure(&self, error: &Error) {
        self.update(|row| row.detail = Some(error.to_string()));
    }

    pub fn note_stored(&self, bytes: usize, records: usize) {
        self.update(|row| {
            row.read_bytes += bytes as u64;
            row.records += records as u64;
            row.last_read = Some(time::now());
        });
    }

    fn update(&self, change: impl FnOnce(&mut SourceStatus)) {
        // Plain counters stay usable whatever a panicking holder was doing.
        let mut row = self.row.lock().unwrap_or_else(PoisonError::into_inner);
        change(&mut row);
        self.is_failing.store(row.detail.is_some(), Relaxed);
        self.health.set_source(row.clone());
    }
}
