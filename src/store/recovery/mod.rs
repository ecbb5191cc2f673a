//! Works out, without changing anything, what a store holds after whatever happened to it.
//!
//! The open segment's journal and the catalog each hold the tables. The journal is written first, so
//! it rules; the catalog tells what the journal should reach, and stands in where it is damaged.

mod listing;
mod tail;

use std::collections::BTreeMap;

pub use listing::SegmentListing;
pub use tail::RecoveredTail;

use super::catalog::{CatalogError, CatalogHead, Contents};
use super::damage::Damage;
use super::directory::Directory;
use super::extent::Extent;
use super::segment::Segment;
use super::state::StoreState;
use super::{Error, limits};
use crate::model::InstanceId;

const REBUILT: &str = "it is rebuilt from the segments, and nothing is lost";
const STATE_LOST: &str =
    "with no catalog to stand in, files may be read again and drift groups may start afresh";

/// The state to go on from.
pub struct Recovery {
    pub instance: InstanceId,
    pub closed: Vec<Segment>,
    /// Cut to what counts, and read in detail.
    pub tail: Option<RecoveredTail>,
    pub state: StoreState,
    pub next_sequence: u64,
    pub next_segment: u64,
    /// Not what may be inside closed segments, which is looked for later.
    pub damage: Vec<Damage>,
    /// The open segment cannot be written on.
    pub needs_new_segment: bool,
    pub is_catalog_current: bool,
}

impl Recovery {
    pub fn fresh() -> Self {
        Self {
            instance: InstanceId::random(),
            closed: Vec::new(),
            tail: None,
            state: StoreState::default(),
            next_sequence: 1,
            next_segment: 1,
            damage: Vec::new(),
            needs_new_segment: true,
            is_catalog_current: false,
        }
    }

    pub fn plan(
        directory: &Directory,
        listing: SegmentListing,
        catalog: Result<Contents, CatalogError>,
    ) -> Result<Self, Error> {
        let mut plan = Self::fresh();
        let catalog = plan.identify(directory, &listing, catalog);
        let (head, listed, copy) = match catalog {
            Some(Contents { head, segments, state }) => (Some(head), segments, state),
            None => (None, BTreeMap::new(), None),
        };
        let SegmentListing { closed, mut tail, .. } = listing;
        closed.into_iter().for_each(|segment| plan.add_closed(segment));
        let is_superseded =
            |tail: &mut RecoveredTail| head.is_some_and(|head| head.position.segment > tail.file.number);
        if let Some(RecoveredTail { file, handle, .. }) = tail.take_if(is_superseded) {
            let path = file.path.clone();
            plan.add_closed(Segment::load(file, handle).map_err(Error::io("read", &path))?);
        }

        plan.is_catalog_current =
            copy.is_some() && listed.keys().eq(plan.closed.iter().map(|found| &found.file.number));
        plan.compare_segments(directory, listed);
        match tail {
            Some(tail) => plan.take_tail(directory, tail, head, copy)?,
            None => plan.do_without_tail(directory, head, copy),
        }
        if let Some(head) = head {
            plan.next_sequence = plan.next_sequence.max(head.next_sequence);
            plan.next_segment = plan.next_segment.max(head.position.segment + 1);
        }
        Ok(plan)
    }

    /// Settles which store this is, and returns the catalog if it is this store's and sound.
    fn identify(
        &mut self,
        directory: &Directory,
        listing: &SegmentListing,
        catalog: Result<Contents, CatalogError>,
    ) -> Option<Contents> {
        let has_segments = listing.tail.is_some() || !listing.closed.is_empty();
        let has_sequence = listing.closed.iter().any(|segment| !segment.extent().is_empty())
            || listing
                .tail
                .as_ref()
                .is_some_and(|tail| tail.scan.header.is_some() || tail.scan.last_commit.is_some());
        // With no trace of the sequence, only a new instance keeps ids from coming twice.
        let instance = listing.instance.filter(|_| has_sequence);
        self.instance =
            instance.or(catalog.as_ref().ok().map(|found| found.head.instance)).unwrap_or(self.instance);
        if has_segments && listing.named_instance != Some(self.instance) {
            self.damage.push(Damage::new(directory.identity(), "it does not name this store", REBUILT));
        }
        let problem = match catalog {
            Ok(contents) if contents.head.instance == self.instance => return Some(contents),
            Ok(_) => "it belongs to another store".into(),
            Err(CatalogError::Damaged(problem)) => problem,
            Err(CatalogError::Missing) if has_segments => "it is missing".into(),
            Err(CatalogError::Missing | CatalogError::Unfinished | CatalogError::Unavailable(_)) => {
                return None;
            }
        };
        self.damage.push(Damage::new(directory.catalog(), problem, REBUILT));
        None
    }

    fn add_closed(&mut self, segment: Segment) {
        self.next_sequence = self.next_sequence.max(segment.extent().last_sequence + 1);
        self.next_segment = segment.file.number + 1;
        self.closed.push(segment);
    }

    fn compare_segments(&mut self, directory: &Directory, mut listed: BTreeMap<u64, Extent>) {
        for segment in &mut self.closed {
            listed.remove(&segment.file.number).into_iter().for_each(|extent| segment.promise(extent));
        }
        for (number, extent) in listed {
            self.damage.push(Damage::missing(
                &directory.segment(number, true),
                self.instance,
                extent.sequences(),
            ));
        }
    }

    fn take_tail(
        &mut self,
        directory: &Directory,
        mut tail: RecoveredTail,
        head: Option<CatalogHead>,
        copy: Option<StoreState>,
    ) -> Result<(), Error> {
        if head.is_some_and(|head| tail.is_far_ahead_of(head)) {
            self.damage.push(Damage::new(directory.catalog(), "it lacks the latest commits", REBUILT));
        }
        let salvage = tail.salvage(self.instance, self.next_sequence, head, copy);
        let salvage = salvage.map_err(Error::io("read", &tail.file.path))?;
        let end = (tail.file.number, tail.scan.index.bytes);
        self.needs_new_segment = !salvage.damage.is_empty();
        self.is_catalog_current &= !self.needs_new_segment
            && head.is_some_and(|head| (head.position.segment, head.position.offset) == end);
        self.damage.extend(salvage.damage);
        self.state = salvage.state;
        self.next_sequence = self.next_sequence.max(salvage.next_sequence);
        self.next_segment = tail.file.number + 1;
        self.tail = Some(tail);
        Ok(())
    }

    /// The segment that was open is gone, and its journal with it.
    fn do_without_tail(
        &mut self,
        directory: &Directory,
        head: Option<CatalogHead>,
        copy: Option<StoreState>,
    ) {
        self.is_catalog_current = false;
        if head.is_none() && self.closed.is_empty() {
            return;
        }
        let witness = head.filter(|head| head.position.segment >= self.next_segment);
        let file = directory.segment(witness.map_or(self.next_segment, |head| head.position.segment), false);
        let lost = witness.map_or(0..0, |head| head.first_sequence..head.next_sequence);
        let damage = Damage::missing(&file, self.instance, lost);
        self.damage.push(if copy.is_some() { damage } else { damage.and(STATE_LOST) });
        self.state = copy.unwrap_or_default();
        if witness.is_none() {
            self.next_sequence += limits::SEQUENCE_MARGIN;
        }
    }
}
