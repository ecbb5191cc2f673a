//! Decides when the catalog is written.
//!
//! A commit is durable once it is in the active segment. The catalog is only a second copy, and writing it
//! costs more than the commit itself, so it is allowed to lag behind.
//!
//! | It is written | Why | `may_lag` in its head |
//! | --- | --- | --- |
//! | With the first commit after a clean stop | Recovery must know that more commits may follow | Set |
//! | When it is behind, at most once in `limits::CATALOG_INTERVAL` | This bounds what only the journal holds | Set |
//! | Before and after a new segment is started | Its head is always in the active segment | Set |
//! | Before a segment is deleted, and after one is repaired | Otherwise records would be reported as lost | Set |
//! | When the store is closed | Recovery then knows exactly where the segment ends | Cleared |

use std::io;

use super::catalog::{Catalog, CatalogHead, Update};
use super::state::{Delta, catalog_writes};
use super::{Error, Store, read_lock};

impl Store {
    /// Remembers what a commit has changed, for the next write of the catalog.
    pub(super) fn note_commit_for_catalog(&mut self, delta: &Delta) {
        if self.catalog.is_none() {
            // Rebuilding it copies the whole state.
            return;
        }
        for (key, _) in catalog_writes(delta.writes()) {
            if !self.keys_to_copy.contains(key) {
                self.keys_to_copy.insert(key.to_vec());
            }
        }
        if !self.may_catalog_lag() {
            self.update_catalog(None);
        }
    }

    fn stored_head(&self) -> Option<CatalogHead> {
        self.catalog.as_ref()?.head()
    }

    fn may_catalog_lag(&self) -> bool {
        self.stored_head().is_some_and(|head| head.may_lag)
    }

    pub(super) fn is_catalog_behind(&self) -> bool {
        match (self.stored_head(), &self.active) {
            (Some(head), Some(active)) => head.position < active.position(),
            _ => false,
        }
    }

    /// Brings the catalog up to the latest commit, together with a change to its list of segments.
    pub(super) fn update_catalog(&mut self, segment_update: Option<Update<'static>>) {
        if let Some(head) = self.latest_head() {
            self.write_catalog(head, segment_update);
        }
    }

    /// Brings the catalog up to the latest commit, and records that no other follows it.
    pub(super) fn close_catalog(&mut self) {
        if self.may_catalog_lag()
            && let Some(head) = self.latest_head()
        {
            self.write_catalog(CatalogHead { may_lag: false, ..head }, None);
        }
    }

    /// Describes the latest commit. `None` until there is an active segment.
    fn latest_head(&self) -> Option<CatalogHead> {
        let active = self.active.as_ref()?;
        let extent = active.segment.extent();
        let next_sequence = self.next_id().sequence;
        Some(CatalogHead {
            instance: self.shared.instance,
            position: active.position(),
            first_sequence: if extent.is_empty() { next_sequence } else { extent.first_sequence },
            next_sequence,
            digest: read_lock(&self.state).digest(),
            may_lag: true,
        })
    }

    /// The segments already hold all of this, so a failure loses nothing. It only means that the catalog must
    /// be rebuilt.
    fn write_catalog(&mut self, head: CatalogHead, segment_update: Option<Update<'static>>) {
        let keys = std::mem::take(&mut self.keys_to_copy);
        let Some(catalog) = &mut self.catalog else { return };
        let state = read_lock(&self.state);
        let state_updates = keys.iter().map(|key| Update::State((key.as_slice(), state.value(key))));
        let segment_update: Option<Update<'_>> = segment_update;
        if let Err(error) = catalog.write(head, state_updates.chain(segment_update)) {
            tracing::debug!("cannot write to the catalog, so it will be rebuilt: {error}");
            self.catalog = None;
        }
        self.maintenance.request_measurement();
    }

    pub(super) fn rebuild_catalog(&mut self) -> Result<(), Error> {
        let Some(head) = self.latest_head() else { return Ok(()) };
        self.keys_to_copy.clear();
        let path = self.shared.directory.catalog();
        let state = read_lock(&self.state);
        let segments = self.closed_segments();
        let segment_updates =
            segments.iter().map(|segment| Update::Segment(segment.file.number, Some(segment.extent())));
        let state_updates = catalog_writes(state.snapshot()).map(Update::State);
        match Catalog::create(&path, head, segment_updates.chain(state_updates)) {
            Ok(catalog) => self.catalog = Some(catalog),
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                tracing::warn!(
                    "{error} on {}; errd loses nothing, and rebuilds it at its next start",
                    path.display()
                );
                self.has_sled_hung = true;
            }
            Err(error) => return Err(Error::io("write to", &path)(error)),
        }
        Ok(())
    }

    /// Whether the catalog has outgrown its keys and values, and should be rebuilt.
    pub(super) fn is_catalog_bloated(&self) -> bool {
        let content_bytes = read_lock(&self.state).catalog_bytes();
        self.catalog.as_ref().is_some_and(|catalog| catalog.is_bloated(content_bytes))
    }
}
