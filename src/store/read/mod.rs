//! Reads the store: finds records, counts them and reads the state's tables.
//!
//! A [`Reader`] sees only what has been committed. In a daemon it shares its view with the writer; with no
//! daemon, [`Reader::open`] builds a view from the files.

mod aggregate;
mod by_time;
mod counts;
mod issues;
mod matcher;
mod search;
mod windows;

use std::fs::File;
use std::io;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, RwLock};

use jiff::Timestamp;
use tokio_util::sync::CancellationToken;

pub use counts::{Chart, Counter, Timeline};
pub use issues::{IssueCounter, IssueSubtotal};

use super::directory::Directory;
use super::extent::{Extent, Moment};
use super::recovery::{RecoveredTail, SegmentListing};
use super::segment::{Segment, SegmentReader};
use super::state::StoreState;
use super::{Error, FORMAT, Stats, read_lock, write_lock};
use crate::model::{InstanceId, KeyValue, Table};

/// A handle for reading the store, which is cheap to clone. Its methods block on the disk.
#[derive(Clone, Debug)]
pub struct Reader {
    shared: Arc<Shared>,
    /// Set by [`Reader::cancelled_by`].
    cancel: Option<CancellationToken>,
}

/// What the writer keeps up to date for its readers.
#[derive(Debug)]
pub struct Shared {
    pub directory: Directory,
    pub instance: InstanceId,
    pub view: RwLock<View>,
    state: StateSource,
}

/// The records that readers can see.
#[derive(Debug)]
pub struct View {
    /// Oldest first.
    pub segments: Vec<Arc<Segment>>,
    /// The sequence number of the last committed record, even if retention has deleted it.
    pub last_sequence: u64,
    /// The size on disk of the files that are not segments, such as the catalog.
    pub other_bytes: u64,
}

/// Where a reader finds the state's tables.
#[derive(Debug)]
pub enum StateSource {
    /// In memory, where the writer keeps them up to date.
    Live(Arc<RwLock<StoreState>>),
    /// In the frames at these offsets of the active segment's file. They are replayed each time a table is
    /// read, so a query for records never pays for them.
    Journal(Arc<File>, Vec<u64>),
}

impl Shared {
    pub fn new(
        directory: Directory,
        instance: InstanceId,
        segments: Vec<Arc<Segment>>,
        last_sequence: u64,
        state: StateSource,
    ) -> Arc<Self> {
        let view = RwLock::new(View { segments, last_sequence, other_bytes: 0 });
        Arc::new(Self { directory, instance, view, state })
    }
}

impl Reader {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, cancel: None }
    }

    /// A reader whose searches and counts stop at the next block once `cancel` is cancelled. Their results are
    /// then incomplete, so cancel only when nobody is waiting for them.
    pub fn cancelled_by(&self, cancel: CancellationToken) -> Self {
        Self { shared: self.shared.clone(), cancel: Some(cancel) }
    }

    fn is_cancelled(&self) -> bool {
        self.cancel.as_ref().is_some_and(CancellationToken::is_cancelled)
    }

    /// Opens a store for reading when no daemon has it open, and returns `InUse` when one has. Several
    /// readers may be open at once.
    ///
    /// It writes nothing, and holds the lock only while it lists the segments. If a daemon starts
    /// later, the reader still sees the store as it was, except for the segments that retention deletes.
    pub fn open(dir: &Path) -> Result<Self, Error> {
        let directory = Directory::new(dir);
        let _lock = directory.lock_to_read()?;
        let SegmentListing { instance, closed, mut tail, .. } = SegmentListing::read_existing(&directory)?;
        let commit = tail.as_mut().and_then(RecoveredTail::cut_to_last_commit);
        let last_sequence = commit.map_or(0, |commit| commit.next_sequence.saturating_sub(1));
        let mut segments: Vec<_> = closed.into_iter().map(Arc::new).collect();
        for segment in &segments {
            // The file's name says that it is sealed, but it could not be opened as a sealed segment.
            if segment.file.is_sealed && !segment.is_sealed() {
                segment.report_damage();
            }
        }
        let mut state = StateSource::Live(Arc::default());
        if let Some(RecoveredTail { file, handle, scan }) = tail {
            let handle = Arc::new(handle);
            let segment = Segment::unsealed(file, handle.clone(), Arc::new(RwLock::new(scan.index)));
            if !scan.gaps.is_empty() {
                segment.report_damage();
            }
            segments.push(Arc::new(segment));
            state = StateSource::Journal(handle, scan.journal);
        }
        let shared = Shared::new(directory, instance.unwrap_or_default(), segments, last_sequence, state);
        write_lock(&shared.view).other_bytes = shared.directory.other_bytes();
        Ok(Self::new(shared))
    }

    /// All entries of a table, in key order.
    pub fn entries(&self, table: Table) -> Result<Vec<KeyValue>, Error> {
        self.with_state(|state| state.entries(table))
    }

    pub fn entry(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.with_state(|state| state.entry(table, key))
    }

    fn with_state<T>(&self, read: impl FnOnce(&StoreState) -> T) -> Result<T, Error> {
        match &self.shared.state {
            StateSource::Live(state) => Ok(read(&read_lock(state))),
            StateSource::Journal(file, offsets) => {
                let state = StoreState::default()
                    .replay(file, offsets.iter().copied())
                    .map_err(Error::io("read the journal in", self.shared.directory.path()))?;
                Ok(read(&state))
            }
        }
    }

    pub fn stats(&self) -> Stats {
        let extent = self.extent();
        let time = |millis| (!extent.is_empty()).then(|| Moment::at_millisecond(millis).timestamp());
        let view = read_lock(&self.shared.view);
        Stats {
            instance: self.shared.instance.to_string(),
            format_version: FORMAT,
            records: extent.records,
            segments: view.segments.len() as u64,
            bytes: view.other_bytes + view.segments.iter().map(|segment| segment.bytes()).sum::<u64>(),
            oldest: time(extent.min_received),
            newest: time(extent.max_received),
            last_sequence: view.last_sequence.max(extent.last_sequence),
        }
    }

    /// The earliest and the latest event time, or `None` if there are no records.
    fn event_times(&self) -> Option<RangeInclusive<Timestamp>> {
        let stored = self.extent();
        let time = |millis| Moment::at_millisecond(millis).timestamp();
        (!stored.is_empty()).then(|| time(stored.min_event_time)..=time(stored.max_event_time))
    }

    fn extent(&self) -> Extent {
        let view = read_lock(&self.shared.view);
        view.segments.iter().map(|segment| segment.extent()).fold(Extent::default(), Extent::merged)
    }

    /// The segments that hold records and are `wanted`, oldest first.
    fn segments(&self, wanted: impl Fn(&Extent) -> bool) -> Vec<Arc<Segment>> {
        let is_wanted = |extent: Extent| !extent.is_empty() && wanted(&extent);
        read_lock(&self.shared.view)
            .segments
            .iter()
            .filter(|segment| is_wanted(segment.extent()))
            .cloned()
            .collect()
    }
}

/// Visits the segments until `visit` returns [`Flow::Stop`]. They are opened one at a time, so that a query
/// holds only one file descriptor.
fn visit_segments<'a>(
    segments: impl Iterator<Item = &'a Arc<Segment>>,
    mut visit: impl FnMut(&SegmentReader) -> io::Result<Flow>,
) -> Result<(), Error> {
    for segment in segments {
        let opened = segment.open().map_err(Error::io("read", &segment.file.path))?;
        // Retention may have deleted the segment since it was listed.
        let Some(opened) = opened else { continue };
        if visit(&opened).map_err(Error::io("read", &segment.file.path))? == Flow::Stop {
            break;
        }
    }
    Ok(())
}

/// Whether a visitor wants to see more segments or blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Flow {
    Continue,
    Stop,
}
