//! Decides how much of the tail to keep, and which copy of the state to use.
//!
//! The tail is the segment that was active when errd last stopped. It begins with a snapshot of the state,
//! which counts as its first commit, and its journal holds each later change. The catalog has a second copy of
//! the state, and its head says which commit that copy belongs to. `store/mod.rs` defines the other terms.
//! Nothing here writes to disk: cutting the scan only plans where the file will be truncated.
//!
//! The tail is torn when its file does not end at the end of the last commit that was made. The journal is
//! complete when replaying it gives the digest that the last commit frame holds.
//!
//! | What is found | The state comes from | The tail is kept up to |
//! | --- | --- | --- |
//! | A complete journal, and the catalog is missing or not ahead of it | The journal | Its last commit |
//! | A complete journal, but the catalog is ahead, and records of the later commits are lost | The journal, so files are read again from the older checkpoints | Its last commit |
//! | A complete journal, and the catalog is ahead, but no record is lost | The catalog | The catalog's head |
//! | An incomplete journal | The catalog, plus any later journal frames | Its last commit or the catalog's head, whichever is later |
//! | An incomplete journal, and no state in the catalog | The intact journal frames before its last commit, so nothing if it has no commit | Its last commit, or its end if it has none |
//!
//! With an incomplete journal the catalog wins even if it is ahead of the kept records. It is then the only
//! whole copy of the state, and without it every file would be stored again from its start.
//!
//! After a crash the catalog may lag, and the frames after its head have no second copy. If one of those is
//! damaged, its changes are lost unless later commits wrote the same keys. The records are kept all the same,
//! because storing a few lines twice is better than dropping records that were acknowledged.

use std::fs::File;
use std::io;
use std::ops::Range;

use super::{LATER_RECORDS_UNKNOWN, LATEST_CHANGES_LOST, STATE_LOST};
use crate::model::InstanceId;
use crate::model::text::counted;
use crate::store::catalog::{CatalogHead, CommitPosition};
use crate::store::damage::Damage;
use crate::store::directory::SegmentFile;
use crate::store::segment::{Commit, FoundCommit, FrameScan};
use crate::store::state::StoreState;

/// The segment that was active when errd last stopped.
pub struct RecoveredTail {
    pub file: SegmentFile,
    pub handle: File,
    pub scan: FrameScan,
}

pub struct RecoveredState {
    pub state: StoreState,
    pub next_sequence: u64,
    /// Numbers from `next_sequence` on may have been used, so the caller must skip ahead.
    pub is_sequence_uncertain: bool,
    /// The damage in the tail.
    pub damage: Vec<Damage>,
}

/// Where the state comes from. The kept records must match it, so it also decides where the tail ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum StateOrigin {
    Journal,
    /// The state includes every commit up to the offset `end`.
    Catalog {
        end: u64,
    },
    IncompleteJournal,
}

impl RecoveredTail {
    /// Drops an unfinished commit from the scan, and returns the last finished one. This is for readers, which
    /// repair nothing and may run beside a daemon that is in the middle of a commit.
    pub fn cut_to_last_commit(&mut self) -> Option<Commit> {
        let last = self.scan.last_commit?;
        self.scan.cut(last.end);
        Some(last.commit)
    }

    /// Whether the tail is further ahead of the catalog than a crash can leave it, which means that the catalog
    /// lost data. A head that may lag can be anywhere in the tail, and any head can be one commit behind.
    pub fn is_too_far_ahead_of(&self, head: CatalogHead) -> bool {
        if head.may_lag && head.position.segment == self.file.number {
            return false;
        }
        match self.scan.previous_commit {
            Some(previous) => head.position < self.position(previous.end),
            // The tail holds only its snapshot, so the catalog may still be at the segment before it.
            None => head.position.segment + 1 < self.file.number,
        }
    }

    /// Chooses the state, cuts the scan to match it, and reads the kept blocks into the index.
    ///
    /// `after_closed` is the sequence number that follows the records of the closed segments.
    pub fn recover(
        &mut self,
        instance: InstanceId,
        after_closed: u64,
        head: Option<CatalogHead>,
        catalog_state: Option<StoreState>,
    ) -> io::Result<RecoveredState> {
        let file_length = self.scan.index.bytes;
        let first_sequence = self.first_sequence(head).unwrap_or(after_closed);
        let last_commit = self.last_valid_commit(head);
        let committed_end = last_commit.map_or(0, |last| last.end);
        let after_committed = last_commit.map_or(first_sequence, |last| last.commit.next_sequence);
        // The catalog's head, if it describes a commit whose commit frame is not in the file.
        let later_head = head.filter(|head| head.position > self.position(committed_end));

        let (state, origin) = self.choose_state(last_commit, after_committed, head.zip(catalog_state))?;
        let kept_end = match origin {
            StateOrigin::Catalog { end } => end.min(file_length),
            StateOrigin::IncompleteJournal if last_commit.is_none() => file_length,
            StateOrigin::Journal | StateOrigin::IncompleteJournal => committed_end,
        };
        self.scan.cut(kept_end);
        self.scan.add_detail(&self.handle)?;
        let after_kept = after_committed.max(self.scan.index.extent.last_sequence + 1);

        let mut damage = Vec::new();
        damage.extend(Damage::in_segment(&self.file, instance, &self.scan, &(first_sequence..after_kept)));
        let is_torn = kept_end < file_length || last_commit.is_none() || later_head.is_some();
        if is_torn {
            let problem = if later_head.is_some() {
                "its tail is torn: its last commits are not all there".into()
            } else {
                let uncommitted = counted(file_length - committed_end, "byte");
                format!("its tail is torn: no commit ends its last {uncommitted}")
            };
            let lost = later_head.map(|head| after_kept..head.next_sequence);
            let mut torn = Damage::of_records(&self.file, problem, instance, lost.as_slice())
                .with_span(kept_end..file_length);
            if origin == StateOrigin::Journal && torn.lost_records > 0 {
                torn = torn.with_effect("those that files still hold are read again");
            }
            if later_head.is_some_and(|head| head.may_lag) {
                torn = torn.with_effect(LATER_RECORDS_UNKNOWN);
            }
            damage.push(torn);
        }
        let lacks_changes =
            later_head.is_none() && last_commit.is_some_and(|last| last.commit.digest != state.digest());
        let effect_on_state = match origin {
            StateOrigin::IncompleteJournal => Some(STATE_LOST),
            StateOrigin::Catalog { .. } if lacks_changes => Some(LATEST_CHANGES_LOST),
            StateOrigin::Catalog { .. } | StateOrigin::Journal => None,
        };
        if let Some(effect) = effect_on_state {
            damage.push(Damage::new(self.file.path.clone(), "its journal is incomplete", effect));
        }

        // The part that was torn off may have held acknowledged records. An exact head shows how many. Without
        // one, skip ahead so that no id is used twice.
        let is_head_exact = head.is_some_and(|head| !head.may_lag && !self.is_too_far_ahead_of(head));
        let is_sequence_uncertain = is_torn && !is_head_exact;
        let next_sequence = after_kept.max(later_head.map_or(0, |head| head.next_sequence));
        Ok(RecoveredState { state, next_sequence, is_sequence_uncertain, damage })
    }

    /// Follows the table in the module's comment. `after_committed` is the sequence number after
    /// `last_commit`.
    fn choose_state(
        &self,
        last_commit: Option<FoundCommit>,
        after_committed: u64,
        catalog: Option<(CatalogHead, StoreState)>,
    ) -> io::Result<(StoreState, StateOrigin)> {
        let committed = self.position(last_commit.map_or(0, |last| last.end));
        let journal_state = self.replay(StoreState::default(), self.position(0)..committed)?;
        let is_complete = last_commit.is_some_and(|last| last.commit.digest == journal_state.digest());

        let Some((head, catalog_state)) = catalog else {
            let origin = if is_complete { StateOrigin::Journal } else { StateOrigin::IncompleteJournal };
            return Ok((journal_state, origin));
        };
        if is_complete {
            // When the catalog is ahead, the journal's older checkpoints make errd read files again. That is
            // wanted only if records were lost.
            let is_catalog_ahead = head.position > committed;
            if !is_catalog_ahead || !self.has_all_records(after_committed..head.next_sequence) {
                return Ok((journal_state, StateOrigin::Journal));
            }
        }

        // Bring both copies up to the same commit, since the idempotency keys are only in the journal's.
        let end = head.position.max(committed);
        let journal_state = self.replay(journal_state, committed..end)?;
        let catalog_state = self.replay(catalog_state, head.position..end)?;
        let state = catalog_state.with_journal_only_entries(&journal_state);
        Ok((state, StateOrigin::Catalog { end: end.offset }))
    }

    /// Applies the journal frames that start in this range.
    fn replay(&self, state: StoreState, range: Range<CommitPosition>) -> io::Result<StoreState> {
        let offsets =
            self.scan.journal.iter().copied().filter(|&offset| range.contains(&self.position(offset)));
        state.replay(&self.handle, offsets)
    }

    pub(super) fn position(&self, offset: u64) -> CommitPosition {
        CommitPosition { segment: self.file.number, offset }
    }

    /// The tail's first sequence number, from its header or else from the catalog.
    fn first_sequence(&self, head: Option<CatalogHead>) -> Option<u64> {
        if let Some(header) = self.scan.header {
            return Some(header.first_sequence);
        }
        let head = head?;
        (head.position.segment == self.file.number).then_some(head.first_sequence)
    }

    /// The last commit to keep.
    ///
    /// A power cut can leave a commit frame on disk without all the frames before it. Such a commit never
    /// reached the catalog and was never acknowledged, so all of it is dropped. A commit that did reach the
    /// catalog was damaged later, and what is left of it is kept. Damage to the last commit after a crash
    /// cannot be told from the first case, so that commit is dropped too.
    fn last_valid_commit(&self, head: Option<CatalogHead>) -> Option<FoundCommit> {
        let last = self.scan.last_commit?;
        let Some(previous) = self.scan.previous_commit else { return Some(last) };
        let has_gap = self.scan.gaps.iter().any(|gap| (previous.end..last.end).contains(&gap.start));
        let may_be_unfinished = head.is_some_and(|head| {
            head.position <= self.position(previous.end) && !self.is_too_far_ahead_of(head)
        });
        Some(if has_gap && may_be_unfinished { previous } else { last })
    }

    /// Whether the intact blocks hold every one of these sequence numbers. Counting is enough, because blocks
    /// never overlap and a commit ends at the end of a block.
    fn has_all_records(&self, sequences: Range<u64>) -> bool {
        let mut found = 0;
        for block in &self.scan.index.blocks {
            if sequences.start <= block.extent.first_sequence && block.extent.last_sequence < sequences.end {
                found += block.extent.records;
            }
        }
        sequences.start + found >= sequences.end
    }
}
