//! Works out, without changing anything, what a store holds after whatever happened to it.
//!
//! The open segment's journal and the catalog each hold the tables. The journal is written first, so
//! it rules; the catalog tells what the journal should reach, and stands in where it is damaged.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;

use super::catalog::{Contents, Failure, Head, Position};
use super::damage::Damage;
use super::directory::{Directory, SegmentFile};
use super::segment::{self, Commit, Segment, Walk};
use super::tables::Tables;
use super::{Error, limits};
use crate::model::InstanceId;
use crate::model::text::counted;

const REBUILT: &str = "it is rebuilt from the segments, and nothing is lost";

/// The segments as they were found.
pub struct Survey {
    pub instance: Option<InstanceId>,
    /// What `store.json` says.
    pub named_instance: Option<InstanceId>,
    /// Oldest first.
    pub closed: Vec<Segment>,
    pub tail: Option<Tail>,
}

/// The open segment.
pub struct Tail {
    pub file: SegmentFile,
    pub handle: File,
    pub walk: Walk,
}

impl Survey {
    /// `None` where there is no store. Refuses a newer format.
    pub fn take(directory: &Directory) -> Result<Option<Self>, Error> {
        let named_instance = directory.read_identity()?;
        let files = directory.segments()?;
        if files.is_empty() && !directory.has_identity() {
            return Ok(None);
        }
        let newest = files.last().map(|file| file.number);
        let mut survey = Self { instance: named_instance, named_instance, closed: Vec::new(), tail: None };
        for file in files {
            let (handle, header) = segment::open_file(&file)?;
            survey.instance = header.map(|header| header.instance).or(survey.instance);
            let path = file.path.clone();
            if Some(file.number) == newest && !file.is_sealed {
                let walk = handle.metadata().and_then(|found| Walk::through(&handle, found.len()));
                survey.tail = Some(Tail { walk: walk.map_err(Error::io("read", &path))?, file, handle });
            } else {
                survey.closed.push(Segment::load(file, handle).map_err(Error::io("read", &path))?);
            }
        }
        Ok(Some(survey))
    }
}

/// The state to go on from.
pub struct Recovery {
    pub instance: InstanceId,
    pub closed: Vec<Segment>,
    /// Cut to what counts, and read in detail.
    pub tail: Option<Tail>,
    pub tables: Tables,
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
            tables: Tables::default(),
            next_sequence: 1,
            next_segment: 1,
            damage: Vec::new(),
            needs_new_segment: true,
            is_catalog_current: false,
        }
    }

    pub fn plan(
        directory: &Directory,
        survey: Survey,
        catalog: Result<Contents, Failure>,
    ) -> Result<Self, Error> {
        let Survey { instance, named_instance, closed, tail } = survey;
        let mut plan = Self { closed, ..Self::fresh() };
        let has_segments = tail.is_some() || !plan.closed.is_empty();
        // With no trace of the sequence, only a new instance keeps ids from coming twice.
        let instance = instance.filter(|_| has_segments);
        let catalog = plan.accept_catalog(directory, catalog, instance, has_segments);
        let head = catalog.as_ref().map(|contents| contents.head);
        plan.instance = instance.or(head.map(|head| head.instance)).unwrap_or(plan.instance);
        if has_segments && named_instance != Some(plan.instance) {
            let path = directory.path().join("store.json");
            plan.damage.push(Damage::new(path, "it does not name this store", REBUILT));
        }
        for segment in &plan.closed {
            plan.next_sequence = plan.next_sequence.max(segment.extent().last + 1);
            plan.next_segment = segment.file.number + 1;
        }

        let (listed, copy) = catalog.map_or_else(Default::default, |found| (found.segments, found.tables));
        plan.is_catalog_current =
            copy.is_some() && listed.keys().eq(plan.closed.iter().map(|s| &s.file.number));
        let tail_number = tail.as_ref().map(|tail| tail.file.number);
        plan.compare_segments(directory, listed, tail_number);
        match tail {
            Some(tail) if head.is_none_or(|head| head.position.segment <= tail.file.number) => {
                let path = tail.file.path.clone();
                plan.take_tail(directory, tail, head, copy).map_err(Error::io("read", &path))?;
            }
            older => plan.do_without_tail(directory, older, head, copy)?,
        }
        if let Some(head) = head {
            plan.next_sequence = plan.next_sequence.max(head.next_sequence);
            plan.next_segment = plan.next_segment.max(head.position.segment + 1);
        }
        Ok(plan)
    }

    fn accept_catalog(
        &mut self,
        directory: &Directory,
        catalog: Result<Contents, Failure>,
        instance: Option<InstanceId>,
        has_segments: bool,
    ) -> Option<Contents> {
        let problem = match catalog {
            Ok(contents) if instance.is_none_or(|own| own == contents.head.instance) => {
                return Some(contents);
            }
            Ok(_) => "it belongs to another store".into(),
            Err(Failure::Damaged(problem)) => problem,
            Err(Failure::Missing) if has_segments => "it is missing".into(),
            Err(Failure::Missing | Failure::Unfinished | Failure::Unavailable(_)) => return None,
        };
        self.damage.push(Damage::new(directory.catalog(), problem, REBUILT));
        None
    }

    fn compare_segments(
        &mut self,
        directory: &Directory,
        mut listed: BTreeMap<u64, super::extent::Extent>,
        tail: Option<u64>,
    ) {
        for segment in &mut self.closed {
            listed.remove(&segment.file.number).into_iter().for_each(|extent| segment.promise(extent));
        }
        for (number, extent) in listed.into_iter().filter(|&(number, _)| Some(number) != tail) {
            self.damage.push(Damage::missing(&directory.segment(number, true), self.instance, extent));
        }
    }

    /// The segment that was open is gone, and its journal with it.
    fn do_without_tail(
        &mut self,
        directory: &Directory,
        older: Option<Tail>,
        head: Option<Head>,
        copy: Option<Tables>,
    ) -> Result<(), Error> {
        if let Some(Tail { file, handle, .. }) = older {
            let path = file.path.clone();
            let segment = Segment::load(file, handle).map_err(Error::io("read", &path))?;
            self.next_sequence = self.next_sequence.max(segment.extent().last + 1);
            self.closed.push(segment);
        }
        self.is_catalog_current = false;
        if head.is_none() && self.closed.is_empty() {
            return Ok(());
        }
        let file = directory.segment(head.map_or(self.next_segment, |head| head.position.segment), false);
        let lost =
            head.filter(|_| !self.closed.is_empty()).map(|head| self.next_sequence..head.next_sequence);
        let lost = lost.or(head.map(|head| self.first_unlisted()..head.next_sequence));
        let damage = Damage::of_records(&file, "the file is missing".into(), self.instance, lost.as_slice());
        self.damage.push(if copy.is_some() { damage } else { damage.and(STATE_LOST) });
        self.tables = copy.unwrap_or_default();
        if head.is_none_or(|head| head.position.segment < self.next_segment) {
            self.next_sequence += limits::SEQUENCE_MARGIN;
        }
        Ok(())
    }

    /// The first sequence number after those of the segments that are reported missing.
    fn first_unlisted(&self) -> u64 {
        self.damage.iter().flat_map(|damage| &damage.lost).map(|run| run.last.sequence + 1).max().unwrap_or(1)
    }

    fn take_tail(
        &mut self,
        directory: &Directory,
        mut tail: Tail,
        head: Option<Head>,
        copy: Option<Tables>,
    ) -> io::Result<()> {
        let (length, damage_before) = (tail.walk.index.bytes, self.damage.len());
        let commit = tail.last_good_commit(head);
        let committed = tail.position(commit);
        self.is_catalog_current &= head.is_some_and(|head| head.position == committed);
        if head.is_some_and(|head| tail.is_far_ahead_of(head)) {
            self.damage.push(Damage::new(directory.catalog(), "it lacks the latest commits", REBUILT));
        }
        let journal = tail.walk.journal.iter().copied().filter(|&offset| offset < committed.offset);
        let replayed = Tables::default().replay(&tail.handle, journal)?;
        let is_whole = commit.is_some_and(|(_, commit)| commit.digest == replayed.digest());
        let next_committed = commit.map_or(tail.walk.sequences().start, |(_, commit)| commit.next_sequence);
        let head =
            head.filter(|head| head.position.segment == committed.segment || head.position < committed);
        let cut_short = head.filter(|head| head.position > committed);

        let mut end = committed.offset;
        let mut is_state_lost = false;
        self.tables = match (copy, head) {
            // Going back to the journal has the lost records read again, so it is only worth it for those.
            (Some(copy), Some(head))
                if cut_short.is_some() && (!is_whole || tail.reaches(next_committed, head)) =>
            {
                end = head.position.offset.min(length);
                copy
            }
            (Some(copy), Some(head)) if !is_whole => {
                let later = tail.walk.journal.iter().copied();
                let later = later
                    .filter(|&offset| (head.position..committed).contains(&Position { offset, ..committed }));
                copy.replay(&tail.handle, later)?
            }
            _ => {
                is_state_lost = !is_whole;
                end = if commit.is_some() { end } else { length };
                replayed
            }
        };

        tail.walk.cut(end);
        tail.walk.add_detail(&tail.handle)?;
        let kept = tail.walk.sequences().start..next_committed.max(tail.walk.index.extent.last + 1);
        self.damage.extend(Damage::in_segment(&tail.file, self.instance, &tail.walk, &kept));
        if end < length || cut_short.is_some() || commit.is_none() {
            self.damage.push(tail.torn(
                self.instance,
                end..length,
                kept.end,
                cut_short,
                end == committed.offset && is_whole,
            ));
        }
        if is_state_lost {
            self.damage.push(Damage::new(tail.file.path.clone(), "its journal is not whole", STATE_LOST));
        }
        self.next_sequence = self.next_sequence.max(kept.end);
        if head.is_none() && (end < length || commit.is_none()) {
            self.next_sequence += limits::SEQUENCE_MARGIN;
        }
        self.needs_new_segment =
            self.damage[damage_before..].iter().any(|found| found.path == tail.file.path) || !is_whole;
        self.next_segment = tail.file.number + 1;
        self.tail = Some(tail);
        Ok(())
    }
}

const STATE_LOST: &str =
    "with no catalog to stand in, files may be read again and drift groups may start afresh";

impl Tail {
    fn position(&self, commit: Option<(u64, Commit)>) -> Position {
        Position { segment: self.file.number, offset: commit.map_or(0, |(end, _)| end) }
    }

    /// A commit that the catalog has not heard of was never acknowledged, and counts only if all of it was written.
    fn last_good_commit(&self, head: Option<Head>) -> Option<(u64, Commit)> {
        let Walk { last_commit, commit_before, ref gaps, .. } = self.walk;
        let (start, end) = (self.position(commit_before), self.position(last_commit));
        let is_torn = gaps.iter().any(|gap| (start.offset..end.offset).contains(&gap.start));
        if is_torn && head.is_some_and(|head| head.position == start) { commit_before } else { last_commit }
    }

    /// Whether the catalog is behind by more than the one write that a crash can interrupt.
    fn is_far_ahead_of(&self, head: Head) -> bool {
        match self.walk.commit_before {
            Some(before) => head.position < self.position(Some(before)),
            None => head.position.segment + 1 < self.file.number,
        }
    }

    /// Whether every record from this one to the catalog's last is still there.
    fn reaches(&self, from: u64, head: Head) -> bool {
        let blocks = self.walk.index.blocks.iter().map(|block| block.extent);
        let found = blocks.filter(|extent| from <= extent.first && extent.last < head.next_sequence);
        from + found.map(|extent| extent.records).sum::<u64>() >= head.next_sequence
    }

    fn torn(
        &self,
        instance: InstanceId,
        excess: std::ops::Range<u64>,
        next_kept: u64,
        cut_short: Option<Head>,
        went_back: bool,
    ) -> Damage {
        let problem = match cut_short {
            Some(_) => {
                format!("its tail is torn: what was committed after byte {} is not all there", excess.start)
            }
            None => format!(
                "its tail is torn: {} follow the last commit",
                counted(excess.end - excess.start, "byte")
            ),
        };
        let lost = cut_short.map(|head| next_kept..head.next_sequence);
        let damage = Damage::of_records(&self.file, problem, instance, lost.as_slice()).keeping(vec![excess]);
        if went_back && damage.lost_records > 0 {
            return damage.and("those from files are read again, if the files still hold them");
        }
        damage
    }
}
