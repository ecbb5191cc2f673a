//! Decides how much of the open segment counts, and where the tables come from.

use std::fs::File;
use std::io;
use std::ops::Range;

use super::STATE_LOST;
use crate::model::InstanceId;
use crate::model::text::counted;
use crate::store::catalog::{CatalogHead, CommitPosition};
use crate::store::damage::Damage;
use crate::store::directory::SegmentFile;
use crate::store::limits;
use crate::store::segment::{Commit, FrameScan};
use crate::store::state::StoreState;

/// The open segment.
pub struct RecoveredTail {
    pub file: SegmentFile,
    pub handle: File,
    pub scan: FrameScan,
}

pub struct RecoveredState {
    pub state: StoreState,
    pub next_sequence: u64,
    pub damage: Vec<Damage>,
}

/// Where the tables come from, which decides where the segment ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum StateOrigin {
    Journal,
    /// The catalog, for want of a sound journal. The segment counts up to this offset.
    Catalog(u64),
    /// What is left of the journal, for want of anything better.
    Remains,
}

impl RecoveredTail {
    /// Leaves out a commit that was not finished, and returns the last one that was.
    pub fn cut_to_last_commit(&mut self) -> Option<Commit> {
        let (end, commit) = self.scan.last_commit?;
        self.scan.cut(end);
        Some(commit)
    }

    /// Whether the catalog is behind by more than the one write that a crash can interrupt.
    pub fn is_far_ahead_of(&self, head: CatalogHead) -> bool {
        match self.scan.commit_before {
            Some((end, _)) => head.position < self.position(end),
            None => head.position.segment + 1 < self.file.number,
        }
    }

    /// Cuts the walk to what counts, and reads that in detail. `floor` follows the closed segments' records.
    pub fn salvage(
        &mut self,
        instance: InstanceId,
        floor: u64,
        head: Option<CatalogHead>,
        copy: Option<StoreState>,
    ) -> io::Result<RecoveredState> {
        let (length, commit) = (self.scan.index.bytes, self.last_good_commit(head));
        let committed = commit.map_or(0, |(end, _)| end);
        let first = self.first_sequence(head).unwrap_or(floor);
        let next_committed = commit.map_or(first, |(_, commit)| commit.next_sequence);
        // The catalog tells of commits that are no longer here.
        let beyond = head.filter(|head| head.position > self.position(committed));

        let (state, source) = self.choose_tables(commit, next_committed, head.zip(copy))?;
        let end = match source {
            StateOrigin::Catalog(end) => end.min(length),
            StateOrigin::Remains if commit.is_none() => length,
            StateOrigin::Journal | StateOrigin::Remains => committed,
        };
        self.scan.cut(end);
        self.scan.add_detail(&self.handle)?;
        let next_kept = next_committed.max(self.scan.index.extent.last_sequence + 1);

        let mut damage =
            Vec::from_iter(Damage::in_segment(&self.file, instance, &self.scan, &(first..next_kept)));
        let is_torn = end < length || commit.is_none() || beyond.is_some();
        if is_torn {
            let problem = match beyond {
                Some(_) => "its tail is torn: its last commits are not all there".into(),
                None => format!(
                    "its tail is torn: no commit ends its last {}",
                    counted(length - committed, "byte")
                ),
            };
            let lost = beyond.map(|head| next_kept..head.next_sequence);
            let torn =
                Damage::of_records(&self.file, problem, instance, lost.as_slice()).keeping(end..length);
            damage.push(match source {
                StateOrigin::Journal if torn.lost_records > 0 => {
                    torn.and("those that files still hold are read again")
                }
                _ => torn,
            });
        }
        if source == StateOrigin::Remains {
            damage.push(Damage::new(self.file.path.clone(), "its journal is not whole", STATE_LOST));
        }
        let has_no_witness = is_torn && head.is_none_or(|head| self.is_far_ahead_of(head));
        let next_sequence = next_kept + if has_no_witness { limits::SEQUENCE_MARGIN } else { 0 };
        Ok(RecoveredState { state, next_sequence, damage })
    }

    fn choose_tables(
        &self,
        commit: Option<(u64, Commit)>,
        next_committed: u64,
        catalog: Option<(CatalogHead, StoreState)>,
    ) -> io::Result<(StoreState, StateOrigin)> {
        let committed = self.position(commit.map_or(0, |(end, _)| end));
        let replayed =
            StoreState::default().replay(&self.handle, self.journal(self.position(0)..committed))?;
        let is_whole = commit.is_some_and(|(_, commit)| commit.digest == replayed.digest());
        // Going back to the last commit has files read again, which is only worth it for lost records.
        let stands_in = |head: CatalogHead| {
            !is_whole || (head.position > committed && self.reaches(next_committed, head))
        };
        let Some((head, copy)) = catalog.filter(|&(head, _)| stands_in(head)) else {
            return Ok((replayed, if is_whole { StateOrigin::Journal } else { StateOrigin::Remains }));
        };
        let end = head.position.max(committed);
        let replayed = replayed.replay(&self.handle, self.journal(committed..end))?;
        let copy = copy.replay(&self.handle, self.journal(head.position..end))?;
        Ok((copy.completed_from(&replayed), StateOrigin::Catalog(end.offset)))
    }

    /// The offsets of the journal's frames in this stretch.
    fn journal(&self, stretch: Range<CommitPosition>) -> impl Iterator<Item = u64> {
        self.scan.journal.iter().copied().filter(move |&offset| stretch.contains(&self.position(offset)))
    }

    fn position(&self, offset: u64) -> CommitPosition {
        CommitPosition { segment: self.file.number, offset }
    }

    fn first_sequence(&self, head: Option<CatalogHead>) -> Option<u64> {
        let head = head.filter(|head| head.position.segment == self.file.number);
        self.scan.header.map(|header| header.first_sequence).or(head.map(|head| head.first_sequence))
    }

    /// A commit that the catalog has not heard of was not acknowledged, and counts only if all of it was written.
    fn last_good_commit(&self, head: Option<CatalogHead>) -> Option<(u64, Commit)> {
        let (Some((start, _)), Some((end, _))) = (self.scan.commit_before, self.scan.last_commit) else {
            return self.scan.last_commit;
        };
        let is_torn = self.scan.gaps.iter().any(|gap| (start..end).contains(&gap.start));
        let is_unheard_of = head.is_some_and(|head| head.position == self.position(start));
        if is_torn && is_unheard_of { self.scan.commit_before } else { self.scan.last_commit }
    }

    /// Whether every record from this one to the catalog's last is still here.
    fn reaches(&self, from: u64, head: CatalogHead) -> bool {
        let blocks = self.scan.index.blocks.iter().map(|block| block.extent);
        let found = blocks
            .filter(|extent| from <= extent.first_sequence && extent.last_sequence < head.next_sequence);
        from + found.map(|extent| extent.records).sum::<u64>() >= head.next_sequence
    }
}
