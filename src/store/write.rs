//! [`Store`], the handle that writes: opening, committing, and resuming after a failed write.
//!
//! Opening a store must work on a full disk, and a failed write must be retried later. So work that needs
//! disk space is recorded in a `needs_*` flag, and `Store::prepare` does whatever is pending before each
//! commit.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::io;
use std::path::Path;
use std::sync::{Arc, RwLock};

use super::catalog::{Catalog, CatalogError, Contents, Update};
use super::directory::{Directory, Lock};
use super::maintenance::Maintenance;
use super::read::{Shared, StateSource};
use super::recovery::{RecoveredTail, Recovery, SegmentListing};
use super::retention::{Retention, RetentionSettings};
use super::segment::{ActiveSegment, Commit};
use super::state::{Delta, StoreState};
use super::{Error, Reader, error, read_lock, write_lock};
use crate::model::{Change, Record, RecordId};

/// The handle that writes. It holds the data directory's lock, so only one process has it at a time.
pub struct Store {
    /// What readers see.
    pub(super) shared: Arc<Shared>,
    pub(super) retention: Retention,
    /// The committed state, which readers share.
    pub(super) state: Arc<RwLock<StoreState>>,
    /// The changes to `Table::Metadata` that the next commit includes. `None` removes a key.
    pub(super) unsaved_metadata: BTreeMap<String, Option<Vec<u8>>>,
    /// `None` only until the first segment could be created.
    pub(super) active: Option<ActiveSegment>,
    /// `None` when the catalog has to be rebuilt.
    pub(super) catalog: Option<Catalog>,
    /// The keys of the state that have changed since the catalog was last written.
    pub(super) keys_to_copy: BTreeSet<Vec<u8>>,
    /// sled hung while it created a catalog. It has process-wide locks, so another attempt would hang too,
    /// and the store runs without a catalog until the next start.
    pub(super) has_sled_hung: bool,
    /// The sequence number that the next record gets.
    next_sequence: u64,
    /// The number that the next segment gets.
    next_segment: u64,
    /// The active segment is missing, damaged or full, so the next commit goes into a new one.
    pub(super) needs_new_segment: bool,
    /// `store.json` is missing, or does not name this instance.
    needs_identity: bool,
    /// The reserve file may be missing.
    needs_reserve: bool,
    /// The latest write failed, so the next one first checks that there is disk space.
    pub(super) is_failing: bool,
    pub(super) maintenance: Maintenance,
    /// Declared last, so that it is released after sled has released its own lock.
    _lock: Lock,
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("directory", &self.shared.directory).finish_non_exhaustive()
    }
}

impl Store {
    /// Creates the store, or opens and repairs it. On a full disk it still opens, and commits fail until
    /// there is space.
    pub fn open(dir: &Path, retention: impl Into<RetentionSettings>) -> Result<Self, Error> {
        let directory = Directory::new(dir);
        let lock = directory.lock_to_write()?;
        let listing = SegmentListing::read(&directory)?;
        let named_instance = listing.as_ref().and_then(|listing| listing.named_instance);
        let (recovery, catalog) = match listing {
            Some(listing) => recover(&directory, listing)?,
            None => {
                directory.refuse_foreign_files()?;
                (Recovery::empty(), None)
            }
        };
        directory.make_private();

        let Recovery {
            instance,
            closed,
            tail,
            state,
            next_sequence,
            skipped_sequences,
            next_segment,
            needs_new_segment,
            ..
        } = recovery;
        let active = tail.map(|tail| resume(tail, &state)).transpose()?;
        let mut segments: Vec<_> = closed.into_iter().map(Arc::new).collect();
        if let Some(active) = &active {
            segments.push(active.segment.clone());
        }
        let state = Arc::new(RwLock::new(state));
        let last_sequence = next_sequence - 1;
        let mut store = Self {
            shared: Shared::new(
                directory,
                instance,
                segments,
                last_sequence,
                StateSource::Live(state.clone()),
            ),
            retention: Retention::default(),
            state,
            unsaved_metadata: BTreeMap::new(),
            active,
            catalog,
            keys_to_copy: BTreeSet::new(),
            has_sled_hung: false,
            next_sequence,
            next_segment,
            needs_new_segment,
            needs_identity: named_instance != Some(instance),
            needs_reserve: true,
            is_failing: false,
            maintenance: Maintenance::default(),
            _lock: lock,
        };
        match store.prepare() {
            // With the flag clear, the first `maintain` or `commit` runs into the same error and returns it.
            Err(error) if error.is_out_of_space() => store.is_failing = false,
            other => other?,
        }
        store.check_newest_segments();
        store.choose_retention(&retention.into());
        store.record_skipped_sequences(skipped_sequences);
        Ok(store)
    }

    pub fn reader(&self) -> Reader {
        Reader::new(self.shared.clone())
    }

    /// The id that the next committed record must have.
    pub fn next_id(&self) -> RecordId {
        RecordId { instance: self.shared.instance, sequence: self.next_sequence }
    }

    /// Makes the records and the changes durable, all or none. The records must already have their ids, which
    /// count up from [`Self::next_id`].
    ///
    /// After an error the store is unchanged, readers keep working, and a later call may succeed. A call with
    /// nothing to write only reports whether a write would work.
    pub fn commit(&mut self, records: &[&[Record]], changes: &[Change]) -> Result<(), Error> {
        self.prepare()?;
        let records = records.iter().copied().flatten();
        debug_assert!(
            (0..).zip(records.clone()).all(|(index, record)| record.id == self.next_id().plus(index))
        );
        let count = records.clone().count() as u64;
        let mut changes = Cow::Borrowed(changes);
        if self.has_unsaved_metadata() {
            changes.to_mut().extend(self.unsaved_metadata_changes());
        }
        if count == 0 && changes.is_empty() {
            return Ok(());
        }
        let Some(active) = &mut self.active else { return Ok(()) };

        let delta = Delta::of(&changes);
        let digest = read_lock(&self.state).digest_after(&delta);
        let commit = Commit { next_sequence: self.next_sequence + count, digest };
        let appended = active.append(records, delta.writes(), commit);
        self.is_failing = appended.is_err();
        appended.map_err(Error::io("write to", &active.segment.file.path))?;

        // The commit is durable, so nothing below can make it fail.
        self.next_sequence = commit.next_sequence;
        self.unsaved_metadata.clear();
        let mut state = write_lock(&self.state);
        for write in delta.writes() {
            state.apply(write);
        }
        drop(state);
        write_lock(&self.shared.view).last_sequence = self.next_sequence - 1;
        self.note_commit_for_catalog(&delta);
        Ok(())
    }

    /// Does whatever is pending before the next commit, which is nearly always nothing.
    pub(super) fn prepare(&mut self) -> Result<(), Error> {
        self.needs_new_segment |= self.active.as_ref().is_none_or(ActiveSegment::is_unlinked);
        let needs_files =
            self.needs_new_segment || self.needs_identity || self.needs_reserve || self.needs_catalog();
        if !needs_files && !self.is_failing {
            return Ok(());
        }
        self.maintenance.request_measurement();
        // The flag stays set if any step below returns an error.
        let was_failing = std::mem::replace(&mut self.is_failing, true);
        if self.needs_identity {
            self.shared.directory.write_identity(self.shared.instance)?;
            self.needs_identity = false;
        }
        if self.needs_new_segment {
            self.with_active(ActiveSegment::truncate_keeping_torn_marker)?;
            self.start_segment()?;
        }
        self.with_active(ActiveSegment::truncate_uncommitted)?;
        // Opening the catalog or starting a segment may have freed the reserve.
        self.needs_reserve = true;
        self.shared.directory.ensure_reserve()?;
        self.needs_reserve = false;
        if was_failing {
            self.with_active(ActiveSegment::probe_free_space)?;
        }
        if self.needs_catalog() {
            self.rebuild_catalog()?;
        }
        self.is_failing = false;
        Ok(())
    }

    fn needs_catalog(&self) -> bool {
        self.catalog.is_none() && !self.has_sled_hung
    }

    /// Runs a write on the active segment, if there is one, and names its file in any error.
    fn with_active(&mut self, write: fn(&mut ActiveSegment) -> io::Result<()>) -> Result<(), Error> {
        let Some(active) = &mut self.active else { return Ok(()) };
        write(active).map_err(Error::io("write to", &active.segment.file.path))
    }

    /// Starts a new active segment. The previous one is thereby closed, and maintenance seals it later.
    fn start_segment(&mut self) -> Result<(), Error> {
        // Recovery replays only the newest segment's journal, so the catalog must not lag behind an older one.
        if self.is_catalog_behind() {
            self.update_catalog(None);
        }
        let directory = &self.shared.directory;
        let file = directory.segment(self.next_segment, false);
        let create = || {
            let state = read_lock(&self.state);
            ActiveSegment::create(file.clone(), self.shared.instance, self.next_sequence, &state)
        };
        let mut created = create();
        if created.as_ref().is_err_and(error::is_out_of_space) {
            // Retention can delete only closed segments, so closing one must work on a full disk too.
            directory.free_reserve();
            created = create();
        }
        let active = created.map_err(Error::io("create", &file.path))?;

        write_lock(&self.shared.view).segments.push(active.segment.clone());
        self.next_segment += 1;
        self.needs_new_segment = false;
        let mut update = None;
        if let Some(mut closed) = self.active.replace(active) {
            // If this fails, the torn marker stays, and the next start reports it as one damaged byte.
            let _ = closed.truncate_uncommitted();
            update = Some(Update::Segment(closed.segment.file.number, Some(closed.segment.extent())));
        }
        self.update_catalog(update);
        Ok(())
    }
}

/// Works out what an existing store holds, and quarantines any damage. Also returns the catalog, unless it
/// has to be rebuilt.
fn recover(directory: &Directory, listing: SegmentListing) -> Result<(Recovery, Option<Catalog>), Error> {
    directory.remove_leftovers()?;
    let (mut catalog, contents) = match open_catalog(directory) {
        Ok((catalog, contents)) => (Some(catalog), Ok(contents)),
        Err(failure) => (None, Err(failure)),
    };
    let recovery = Recovery::plan(directory, listing, contents)?;
    if !recovery.is_catalog_current {
        // This closes sled, whose directory may be moved to the quarantine next.
        catalog = None;
    }
    for damage in &recovery.damage {
        damage.quarantine(directory);
    }
    Ok((recovery, catalog))
}

fn open_catalog(directory: &Directory) -> Result<(Catalog, Contents), CatalogError> {
    match Catalog::open(&directory.catalog()) {
        // sled writes to its files when it opens them, so it needs some free space.
        Err(CatalogError::Unavailable(cause)) if error::is_out_of_space(&cause) => {
            directory.free_reserve();
            Catalog::open(&directory.catalog())
        }
        other => other,
    }
}

/// Reopens for writing the segment that was active when errd last stopped.
fn resume(tail: RecoveredTail, state: &StoreState) -> Result<ActiveSegment, Error> {
    ActiveSegment::resume(tail.file.clone(), tail.scan.index, state)
        .map_err(Error::io("open", &tail.file.path))
}
