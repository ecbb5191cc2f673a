//! The writing half: opening, committing, and getting back to work after a failure.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, RwLock};

use super::catalog::{Catalog, CatalogError, CatalogHead, Contents, Update};
use super::directory::{Directory, Lock};
use super::maintenance::Maintenance;
use super::read::{Shared, StateSource};
use super::recovery::{Recovery, SegmentListing};
use super::segment::{ActiveSegment, Commit};
use super::state::{Delta, StoreState, catalogued};
use super::{Error, Reader, Retention, error, read_lock, write_lock};
use crate::model::{Change, Record, RecordId};

/// The writing half. One process at a time has it.
pub struct Store {
    pub(super) shared: Arc<Shared>,
    pub(super) retention: Retention,
    state: Arc<RwLock<StoreState>>,
    /// `None` only until the first segment could be made.
    pub(super) log: Option<ActiveSegment>,
    /// `None` when it has to be made afresh.
    pub(super) catalog: Option<Catalog>,
    /// sled hung while it made a catalog. Its locks are the whole process's, so it would do so again.
    has_sled_hung: bool,
    next_sequence: u64,
    next_segment: u64,
    pub(super) needs_new_segment: bool,
    needs_identity: bool,
    needs_reserve: bool,
    /// The latest write failed, so the next begins by finding out whether there is room.
    pub(super) is_failing: bool,
    pub(super) maintenance: Maintenance,
    /// Last, so that it is released after sled's own.
    _lock: Lock,
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("directory", &self.shared.directory).finish_non_exhaustive()
    }
}

impl Store {
    /// Creates the store, or opens and repairs it. On a full disk it opens, and commits fail until there is room.
    pub fn open(dir: &Path, retention: Retention) -> Result<Self, Error> {
        let directory = Directory::new(dir);
        let lock = directory.lock_to_write()?;
        let listing = SegmentListing::read(&directory)?;
        let named_instance = listing.as_ref().and_then(|listing| listing.named_instance);
        let (recovery, catalog) = match listing {
            Some(listing) => recover(&directory, listing)?,
            None => directory.require_vacant().map(|()| (Recovery::fresh(), None))?,
        };
        directory.make_private();

        let Recovery {
            instance, closed, tail, state, next_sequence, next_segment, needs_new_segment, ..
        } = recovery;
        let log = tail.map(|tail| {
            ActiveSegment::resume(tail.file.clone(), tail.scan.index, &state)
                .map_err(Error::io("open", &tail.file.path))
        });
        let log = log.transpose()?;
        let segments =
            closed.into_iter().map(Arc::new).chain(log.iter().map(|log| log.segment.clone())).collect();
        let state = Arc::new(RwLock::new(state));
        let mut store = Self {
            shared: Shared::new(
                directory,
                instance,
                segments,
                next_sequence - 1,
                StateSource::Live(state.clone()),
            ),
            retention,
            state,
            log,
            catalog,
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
            // The first `maintain` or `commit` meets it again, and its caller reports it.
            Err(error) if error.is_out_of_space() => store.is_failing = false,
            other => other?,
        }
        store.check_newest();
        Ok(store)
    }

    pub fn reader(&self) -> Reader {
        Reader::new(self.shared.clone())
    }

    /// The id that the next committed record must have.
    pub fn next_id(&self) -> RecordId {
        RecordId { instance: self.shared.instance, sequence: self.next_sequence }
    }

    /// Makes stamped records and changes durable, all or none. After an error the store is as it was,
    /// readers go on, and a later call tries again. With nothing to write, it tells whether a write would work.
    pub fn commit(&mut self, records: &[&[Record]], changes: &[Change]) -> Result<(), Error> {
        self.prepare()?;
        let records = records.iter().copied().flatten();
        debug_assert!(
            (0..).zip(records.clone()).all(|(place, record)| record.id == self.next_id().plus(place))
        );
        let count = records.clone().count() as u64;
        let Some(log) = self.log.as_mut().filter(|_| count > 0 || !changes.is_empty()) else { return Ok(()) };

        let delta = Delta::of(changes);
        let digest = read_lock(&self.state).digest_after(&delta);
        let commit = Commit { next_sequence: self.next_sequence + count, digest };
        let appended = log.append(records, delta.writes(), commit);
        self.is_failing = appended.is_err();
        appended.map_err(Error::io("write to", &log.segment.file.path))?;

        self.next_sequence = commit.next_sequence;
        let mut state = write_lock(&self.state);
        delta.writes().for_each(|write| state.apply(write));
        drop(state);
        write_lock(&self.shared.view).last_sequence = self.next_sequence - 1;
        self.update_catalog(catalogued(delta.writes()).map(Update::Table));
        Ok(())
    }

    /// Does whatever must be done before the next commit, which is nearly always nothing.
    pub(super) fn prepare(&mut self) -> Result<(), Error> {
        self.needs_new_segment |= self.log.as_ref().is_none_or(ActiveSegment::is_unlinked);
        let needs_catalog = |store: &Self| store.catalog.is_none() && !store.has_sled_hung;
        let lacks_files =
            self.needs_new_segment || self.needs_identity || self.needs_reserve || needs_catalog(self);
        if !lacks_files && !self.is_failing {
            return Ok(());
        }
        let was_failing = std::mem::replace(&mut self.is_failing, true);
        if self.needs_identity {
            self.shared.directory.write_identity(self.shared.instance)?;
            self.needs_identity = false;
        }
        if self.needs_new_segment {
            self.with_log(ActiveSegment::truncate_keeping_torn_marker)?;
            self.begin_segment()?;
        }
        self.with_log(ActiveSegment::trim)?;
        self.needs_reserve = true;
        self.shared.directory.keep_reserve()?;
        self.needs_reserve = false;
        if was_failing {
            self.with_log(ActiveSegment::try_room)?;
        }
        if needs_catalog(self) {
            self.rebuild_catalog()?;
        }
        self.is_failing = false;
        Ok(())
    }

    fn with_log(&mut self, write: fn(&mut ActiveSegment) -> std::io::Result<()>) -> Result<(), Error> {
        let Some(log) = &mut self.log else { return Ok(()) };
        write(log).map_err(Error::io("write to", &log.segment.file.path))
    }

    /// Closes the open segment, and leaves it to be sealed.
    fn begin_segment(&mut self) -> Result<(), Error> {
        let directory = &self.shared.directory;
        let file = directory.segment(self.next_segment, false);
        let create = || {
            ActiveSegment::create(
                file.clone(),
                self.shared.instance,
                self.next_sequence,
                &read_lock(&self.state),
            )
        };
        let log = create().or_else(|error| {
            // Retention can free only closed segments, so this must work on a full disk too.
            if error::is_out_of_space(&error) {
                directory.free_reserve();
                return create();
            }
            Err(error)
        });
        let log = log.map_err(Error::io("create", &file.path))?;
        write_lock(&self.shared.view).segments.push(log.segment.clone());
        (self.next_segment, self.needs_new_segment) = (self.next_segment + 1, false);
        let closed = self.log.replace(log).map(|mut log| {
            // At worst the scar stays, and the next start reports it as one damaged byte.
            let _ = log.trim();
            Update::Segment(log.segment.file.number, Some(log.segment.extent()))
        });
        self.update_catalog(closed.into_iter());
        Ok(())
    }

    fn head(&self) -> Option<CatalogHead> {
        let log = self.log.as_ref()?;
        let extent = log.segment.extent();
        Some(CatalogHead {
            instance: self.shared.instance,
            position: log.position(),
            first_sequence: if extent.is_empty() { self.next_sequence } else { extent.first_sequence },
            next_sequence: self.next_sequence,
            digest: read_lock(&self.state).digest(),
        })
    }

    /// What it is told is in the segments already, so a failure only means that it must be made afresh.
    pub(super) fn update_catalog<'a>(&mut self, updates: impl Iterator<Item = Update<'a>>) {
        if let (Some(head), Some(catalog)) = (self.head(), &mut self.catalog)
            && let Err(error) = catalog.write(head, updates)
        {
            tracing::debug!("cannot write to the catalog, so it will be rebuilt: {error}");
            self.catalog = None;
        }
    }

    fn rebuild_catalog(&mut self) -> Result<(), Error> {
        let Some(head) = self.head() else { return Ok(()) };
        let (path, state, segments) =
            (self.shared.directory.catalog(), read_lock(&self.state), self.closed_segments());
        let listed =
            segments.iter().map(|segment| Update::Segment(segment.file.number, Some(segment.extent())));
        let updates = listed.chain(catalogued(state.snapshot()).map(Update::Table));
        match Catalog::create(&path, head, updates) {
            Err(error) if error.kind() == std::io::ErrorKind::TimedOut => {
                tracing::warn!(
                    "{error} on {}; errd loses nothing, and rebuilds it at its next start",
                    path.display()
                );
                self.has_sled_hung = true;
            }
            created => self.catalog = Some(created.map_err(Error::io("write to", &path))?),
        }
        Ok(())
    }

    pub(super) fn catalogued_bytes(&self) -> u64 {
        read_lock(&self.state).catalogued_bytes()
    }
}

/// Also returns the catalog, if it can be written on.
fn recover(directory: &Directory, listing: SegmentListing) -> Result<(Recovery, Option<Catalog>), Error> {
    directory.remove_leftovers()?;
    let (catalog, contents) = match open_catalog(directory) {
        Ok((catalog, contents)) => (Some(catalog), Ok(contents)),
        Err(failure) => (None, Err(failure)),
    };
    let recovery = Recovery::plan(directory, listing, contents)?;
    let catalog = catalog.filter(|_| recovery.is_catalog_current);
    recovery.damage.iter().for_each(|damage| damage.set_aside(directory));
    Ok((recovery, catalog))
}

fn open_catalog(directory: &Directory) -> Result<(Catalog, Contents), CatalogError> {
    match Catalog::open(&directory.catalog()) {
        // sled writes as it opens.
        Err(CatalogError::Unavailable(cause)) if error::is_out_of_space(&cause) => {
            directory.free_reserve();
            Catalog::open(&directory.catalog())
        }
        other => other,
    }
}
