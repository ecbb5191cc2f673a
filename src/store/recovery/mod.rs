//! Works out what a store holds after a clean stop, a crash or damage. It changes no file, so `errd store
//! verify` uses it too.
//!
//! The tail is the segment that was active when errd last stopped. Its journal and the catalog each hold the
//! state. A commit is written to the tail first, so the journal is preferred. The catalog's state is used
//! where the journal is damaged. After a clean stop the catalog's head shows exactly how far the tail should
//! reach. After a crash it shows only how far it should reach at least, since the catalog may lag.
//!
//! An id must never be used twice. If damage hides the last sequence number that was used, recovery skips
//! `limits::SEQUENCE_MARGIN` numbers. If it hides all of them, the store gets a new instance.

mod listing;
mod tail;

use std::collections::BTreeMap;
use std::ops::Range;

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

// The effects of damage, as they are reported.
const REBUILT: &str = "it is rebuilt from the segments, and nothing is lost";
const STATE_LOST: &str =
    "the catalog cannot replace it, so files may be read again and drift groups may start over";
const LATEST_CHANGES_LOST: &str = "errd did not stop cleanly, so the catalog lacks the latest changes too; \
    the last lines of a file may be stored again, and drift groups may miss some counts";
const LATER_RECORDS_UNKNOWN: &str = "errd did not stop cleanly, so later records may be lost too";

/// Everything that the store needs to continue.
pub struct Recovery {
    pub instance: InstanceId,
    /// Oldest first.
    pub closed: Vec<Segment>,
    /// Its scan is cut to the part that is kept, and its index has its detail.
    pub tail: Option<RecoveredTail>,
    pub state: StoreState,
    pub next_sequence: u64,
    /// The sequence numbers that this recovery skips, because damage hides whether they were used.
    pub skipped_sequences: Option<Range<u64>>,
    pub next_segment: u64,
    /// This leaves out damage inside closed segments, which compaction looks for later.
    pub damage: Vec<Damage>,
    /// The tail is missing or damaged, so commits cannot be appended to it.
    pub needs_new_segment: bool,
    /// The catalog matches the segments exactly. If not, it has to be rebuilt.
    pub is_catalog_current: bool,
}

impl Recovery {
    /// A new store.
    pub fn empty() -> Self {
        Self {
            instance: InstanceId::random(),
            closed: Vec::new(),
            tail: None,
            state: StoreState::default(),
            next_sequence: 1,
            skipped_sequences: None,
            next_segment: 1,
            damage: Vec::new(),
            needs_new_segment: true,
            is_catalog_current: false,
        }
    }

    /// Reconciles the segments on disk with the catalog.
    pub fn plan(
        directory: &Directory,
        listing: SegmentListing,
        catalog: Result<Contents, CatalogError>,
    ) -> Result<Self, Error> {
        let mut plan = Self::empty();
        plan.choose_instance(directory, &listing, catalog.as_ref().ok());
        let (head, catalog_segments, catalog_state) = match plan.check_catalog(directory, &listing, catalog) {
            Some(Contents { head, segments, state }) => (Some(head), segments, state),
            None => (None, BTreeMap::new(), None),
        };

        let SegmentListing { closed, mut tail, .. } = listing;
        for segment in closed {
            plan.add_closed(segment);
        }
        // If the catalog names a later segment as active, the real tail is missing. The newest file is then
        // only a closed segment that had not been sealed yet.
        let was_closed =
            |tail: &mut RecoveredTail| head.is_some_and(|head| head.position.segment > tail.file.number);
        if let Some(RecoveredTail { file, handle, .. }) = tail.take_if(was_closed) {
            let path = file.path.clone();
            plan.add_closed(Segment::load(file, handle).map_err(Error::io("read", &path))?);
        }

        let closed_numbers = plan.closed.iter().map(|segment| &segment.file.number);
        plan.is_catalog_current = catalog_state.is_some() && catalog_segments.keys().eq(closed_numbers);
        plan.compare_segments(directory, catalog_segments);
        match tail {
            Some(tail) => plan.recover_tail(directory, tail, head, catalog_state)?,
            None => plan.recover_without_tail(directory, head, catalog_state),
        }
        if let Some(head) = head {
            plan.next_sequence = plan.next_sequence.max(head.next_sequence);
            plan.next_segment = plan.next_segment.max(head.position.segment + 1);
        }
        Ok(plan)
    }

    /// An instance is kept only if its source also shows how far the sequence had come. Otherwise the new
    /// random instance stays, so that starting again from 1 repeats no id.
    fn choose_instance(
        &mut self,
        directory: &Directory,
        listing: &SegmentListing,
        catalog: Option<&Contents>,
    ) {
        if listing.has_sequence_evidence()
            && let Some(instance) = listing.instance
        {
            self.instance = instance;
        } else if let Some(catalog) = catalog {
            self.instance = catalog.head.instance;
        }
        if listing.has_segments() && listing.named_instance != Some(self.instance) {
            self.damage.push(Damage::new(directory.identity(), "it does not name this store", REBUILT));
        }
    }

    /// Returns the catalog's contents if they are intact and belong to this store. Otherwise it records the
    /// damage, if that is the reason.
    fn check_catalog(
        &mut self,
        directory: &Directory,
        listing: &SegmentListing,
        catalog: Result<Contents, CatalogError>,
    ) -> Option<Contents> {
        let problem = match catalog {
            Ok(contents) if contents.head.instance == self.instance => return Some(contents),
            Ok(_) => "it belongs to another store".into(),
            Err(CatalogError::Damaged(problem)) => problem,
            Err(CatalogError::Missing) if listing.has_segments() => "it is missing".into(),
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

    /// Gives each closed segment the extent that the catalog has for it, and reports the segments that only
    /// the catalog has as missing.
    fn compare_segments(&mut self, directory: &Directory, mut catalog_segments: BTreeMap<u64, Extent>) {
        for segment in &mut self.closed {
            if let Some(extent) = catalog_segments.remove(&segment.file.number) {
                segment.set_expected(extent);
            }
        }
        for (number, extent) in catalog_segments {
            let file = directory.segment(number, true);
            self.damage.push(Damage::missing(&file, self.instance, extent.sequences()));
        }
    }

    fn recover_tail(
        &mut self,
        directory: &Directory,
        mut tail: RecoveredTail,
        head: Option<CatalogHead>,
        catalog_state: Option<StoreState>,
    ) -> Result<(), Error> {
        if head.is_some_and(|head| tail.is_too_far_ahead_of(head)) {
            self.damage.push(Damage::new(directory.catalog(), "it lacks the latest commits", REBUILT));
        }
        let recovered = tail
            .recover(self.instance, self.next_sequence, head, catalog_state)
            .map_err(Error::io("read", &tail.file.path))?;

        let is_tail_intact = recovered.damage.is_empty();
        let tail_end = tail.position(tail.scan.index.bytes);
        self.needs_new_segment = !is_tail_intact;
        self.is_catalog_current &= is_tail_intact && head.is_some_and(|head| head.position == tail_end);
        self.damage.extend(recovered.damage);
        self.state = recovered.state;
        self.next_sequence = self.next_sequence.max(recovered.next_sequence);
        if recovered.is_sequence_uncertain {
            self.skip_sequences();
        }
        self.next_segment = tail.file.number + 1;
        self.tail = Some(tail);
        Ok(())
    }

    fn skip_sequences(&mut self) {
        let skipped = self.next_sequence..self.next_sequence + limits::SEQUENCE_MARGIN;
        self.next_sequence = skipped.end;
        self.skipped_sequences = Some(skipped);
    }

    /// The active segment's file is missing, and its journal with it, so only the catalog can supply the
    /// state.
    fn recover_without_tail(
        &mut self,
        directory: &Directory,
        head: Option<CatalogHead>,
        catalog_state: Option<StoreState>,
    ) {
        self.is_catalog_current = false;
        if head.is_none() && self.closed.is_empty() {
            // Nothing shows that there ever was a segment, as after a first start on a full disk.
            return;
        }
        let mut damage = match head {
            // The head describes the missing segment, so its records are known up to the head.
            Some(head) if head.position.segment >= self.next_segment => {
                let file = directory.segment(head.position.segment, false);
                let missing = Damage::missing(&file, self.instance, head.first_sequence..head.next_sequence);
                if head.may_lag {
                    self.next_sequence = self.next_sequence.max(head.next_sequence);
                    self.skip_sequences();
                    missing.with_effect(LATER_RECORDS_UNKNOWN)
                } else {
                    missing
                }
            }
            // There is no evidence of how many records it held.
            _ => {
                self.skip_sequences();
                Damage::missing(&directory.segment(self.next_segment, false), self.instance, 0..0)
            }
        };
        match catalog_state {
            Some(state) => self.state = state,
            None => damage = damage.with_effect(STATE_LOST),
        }
        self.damage.push(damage);
    }
}
