//! The reading half.

mod counts;
mod matcher;
mod search;
mod tally;

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Arc, RwLock};

pub use counts::{Chart, Counter};

use super::directory::Directory;
use super::extent::{Extent, Moment};
use super::recovery::{RecoveredTail, SegmentListing};
use super::segment::{Segment, SegmentReader};
use super::state::StoreState;
use super::{Error, FORMAT, Stats, read_lock, write_lock};
use crate::model::{InstanceId, KeyValue, Table};

/// Committed state. Its methods block on the disk.
#[derive(Clone, Debug)]
pub struct Reader {
    shared: Arc<Shared>,
}

/// What the writer keeps up to date for its readers.
#[derive(Debug)]
pub struct Shared {
    pub directory: Directory,
    pub instance: InstanceId,
    pub view: RwLock<View>,
    state: StateSource,
}

#[derive(Debug)]
pub struct View {
    /// Oldest first.
    pub segments: Vec<Arc<Segment>>,
    pub last_sequence: u64,
    /// On disk beside the segments.
    pub other_bytes: u64,
}

/// Where the tables are.
#[derive(Debug)]
pub enum StateSource {
    Live(Arc<RwLock<StoreState>>),
    /// In these frames of the open segment, which are read only if a table is asked for.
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
        Self { shared }
    }

    /// Opens a store that no daemon has; `InUse` when one does. Several may read at once.
    ///
    /// It writes nothing, and holds the lock only while it lists the segments. A daemon that starts
    /// later goes unnoticed: the reader sees the store as it was, less what retention takes.
    pub fn open(dir: &Path) -> Result<Self, Error> {
        let directory = Directory::new(dir);
        let _lock = directory.lock_to_read()?;
        let SegmentListing { instance, closed, mut tail, .. } = SegmentListing::read_existing(&directory)?;
        let commit = tail.as_mut().and_then(RecoveredTail::cut_to_last_commit);
        let last_sequence = commit.map_or(0, |commit| commit.next_sequence.saturating_sub(1));
        let mut segments: Vec<_> = closed.into_iter().map(Arc::new).collect();
        segments
            .iter()
            .filter(|segment| segment.file.is_sealed && !segment.is_sealed())
            .for_each(|segment| segment.report_damage());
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
        Ok(Self { shared })
    }

    /// In key order.
    pub fn entries(&self, table: Table) -> Result<Vec<KeyValue>, Error> {
        self.with_state(|tables| tables.entries(table))
    }

    pub fn entry(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.with_state(|tables| tables.entry(table, key))
    }

    fn with_state<T>(&self, ask: impl FnOnce(&StoreState) -> T) -> Result<T, Error> {
        match &self.shared.state {
            StateSource::Live(tables) => Ok(ask(&read_lock(tables))),
            StateSource::Journal(file, offsets) => {
                let tables = StoreState::default().replay(file, offsets.iter().copied());
                Ok(ask(&tables.map_err(Error::io("read the journal in", self.shared.directory.path()))?))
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

/// Opens one segment after another, so that a query holds one descriptor, until `visit` has had enough.
fn visit_segments<'a>(
    segments: impl Iterator<Item = &'a Arc<Segment>>,
    mut visit: impl FnMut(&SegmentReader) -> io::Result<Flow>,
) -> Result<(), Error> {
    for segment in segments {
        let flow = segment.open().and_then(|opened| opened.as_ref().map(&mut visit).transpose());
        if flow.map_err(Error::io("read", &segment.file.path))? == Some(Flow::Enough) {
            break;
        }
    }
    Ok(())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Flow {
    More,
    Enough,
}
