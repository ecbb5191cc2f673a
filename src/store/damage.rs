//! Describes damage and the records that it cost, and keeps the damaged bytes in the quarantine, `damaged/`.
//!
//! `errd store verify` prints the same [`Damage`] values that a repair logs.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use jiff::Timestamp;
use serde::Serialize;

use super::directory::{self, Directory, SegmentFile, create_private, create_private_dir, size_of_tree};
use super::limits;
use super::retention::Retention;
use super::segment::FrameScan;
use crate::clock::ClockJump;
use crate::model::text::counted;
use crate::model::{InstanceId, RecordId};

/// One problem with one of the store's files.
#[derive(Clone, Debug, Serialize)]
pub struct Damage {
    #[serde(serialize_with = "serialize_lossily")]
    pub path: PathBuf,
    /// What is wrong, as text for people.
    pub problem: String,
    /// What it costs, as text for people.
    pub effect: String,
    pub lost_records: u64,
    pub lost: Vec<LostRange>,
    /// The byte ranges of the file to quarantine.
    #[serde(skip)]
    spans: Vec<Range<u64>>,
}

/// Consecutive lost records, including both `first` and `last`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct LostRange {
    pub first: RecordId,
    pub last: RecordId,
}

/// serde's own way fails on a path that is not UTF-8.
fn serialize_lossily<S: serde::Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is damaged: {}; {}", self.path.display(), self.problem, self.effect)
    }
}

impl Damage {
    /// Damage that costs no records.
    pub(super) fn new(path: PathBuf, problem: impl Into<String>, effect: &str) -> Self {
        Self {
            path,
            problem: problem.into(),
            effect: effect.into(),
            lost_records: 0,
            lost: Vec::new(),
            spans: Vec::new(),
        }
    }

    /// Damage that costs the records with these sequence numbers.
    pub(super) fn of_records(
        file: &SegmentFile,
        problem: String,
        instance: InstanceId,
        sequences: &[Range<u64>],
    ) -> Self {
        let id = |sequence| RecordId { instance, sequence };
        let mut lost_records = 0_u64;
        let mut lost = Vec::new();
        for range in sequences.iter().filter(|range| !range.is_empty()) {
            lost_records = lost_records.saturating_add(range.end - range.start);
            lost.push(LostRange { first: id(range.start), last: id(range.end - 1) });
        }
        let effect = describe_loss(lost_records, &lost);
        Self { path: file.path.clone(), problem, effect, lost_records, lost, spans: Vec::new() }
    }

    pub(super) fn missing(file: &SegmentFile, instance: InstanceId, lost: Range<u64>) -> Self {
        Self::of_records(file, "the file is missing".into(), instance, &[lost])
    }

    /// Describes the gaps that a scan found, if any. `expected` is the sequence numbers that the segment
    /// should hold.
    pub(super) fn in_segment(
        file: &SegmentFile,
        instance: InstanceId,
        scan: &FrameScan,
        expected: &Range<u64>,
    ) -> Option<Self> {
        let first = scan.gaps.first()?.start;
        let problem = match total_bytes(&scan.gaps) {
            0 => format!("it is cut short at byte {first}"),
            bytes => format!("a checksum fails for {}, from byte {first}", counted(bytes, "byte")),
        };
        let damage = Self::of_records(file, problem, instance, &scan.lost_sequences(expected));
        Some(Self { spans: scan.gaps.clone(), ..damage })
    }

    /// Sets the bytes to quarantine.
    pub(super) fn with_span(self, span: Range<u64>) -> Self {
        Self { spans: vec![span], ..self }
    }

    /// Adds a clause to the effect.
    pub(super) fn with_effect(mut self, effect: &str) -> Self {
        self.effect = format!("{}; {effect}", self.effect);
        self
    }

    pub(super) fn log(&self) {
        tracing::warn!(lost_records = self.lost_records, "{self}");
    }

    /// Keeps the damaged bytes in the quarantine if it can, and logs the damage either way.
    pub(super) fn quarantine(&self, directory: &Directory) {
        let outcome = match self.save_bytes(directory) {
            Ok(None) => return self.log(),
            Ok(Some(path)) => format!("the damaged bytes are quarantined in {}", path.display()),
            Err(error) => format!("the damaged bytes could not be quarantined: {error}"),
        };
        self.clone().with_effect(&outcome).log();
    }

    /// Moves a damaged catalog, or copies a segment's damaged spans, to the quarantine. Returns where they
    /// are, or `None` if there are no bytes to keep.
    fn save_bytes(&self, directory: &Directory) -> io::Result<Option<PathBuf>> {
        let mut target_path = directory.quarantine().join(self.path.file_name().unwrap_or_default());
        if self.path == directory.catalog() && self.path.exists() {
            create_private_dir(&directory.quarantine())?;
            directory::remove(&target_path).map_err(io::Error::other)?;
            fs::rename(&self.path, &target_path)?;
            return Ok(Some(target_path));
        }

        let Some(first) = self.spans.iter().find(|span| !span.is_empty()) else { return Ok(None) };
        target_path.as_mut_os_string().push(format!(".from-{}", first.start));
        // An earlier start may have saved a torn tail here and then truncated it to one byte. Keep that copy.
        if target_path.metadata().is_ok_and(|earlier| earlier.len() > total_bytes(&self.spans)) {
            return Ok(Some(target_path));
        }
        create_private_dir(&directory.quarantine())?;
        let mut source = File::open(&self.path)?;
        let mut target = create_private(&target_path)?;
        for span in &self.spans {
            source.seek(SeekFrom::Start(span.start))?;
            io::copy(&mut (&source).take(span.end - span.start), &mut target)?;
        }
        Ok(Some(target_path))
    }
}

fn total_bytes(spans: &[Range<u64>]) -> u64 {
    spans.iter().map(|span| span.end - span.start).sum()
}

/// For example, "181 records lost: 77dec84f42a7-1952 to 77dec84f42a7-1a06".
fn describe_loss(records: u64, lost: &[LostRange]) -> String {
    const NAMED_RANGES: usize = 5;
    if lost.is_empty() {
        return "no committed record is known to be lost".into();
    }
    let named: Vec<_> =
        lost.iter().take(NAMED_RANGES).map(|range| format!("{} to {}", range.first, range.last)).collect();
    let more = if lost.len() > NAMED_RANGES { " and others" } else { "" };
    format!("{} lost: {}{more}", counted(records, "record"), named.join(", "))
}

/// Deletes quarantined files that are older than `max_age`, and the oldest ones past their share of
/// `max_size`.
pub fn expire_quarantine(directory: &Directory, retention: &Retention, now: Timestamp) {
    let Ok(entries) = fs::read_dir(directory.quarantine()) else { return };
    let mut files = Vec::new();
    for entry in entries.flatten() {
        if let Some(modified) = modification_time(&entry) {
            files.push((modified, entry.path()));
        }
    }
    files.sort();

    let max_bytes = retention.max_size.as_u64() / limits::QUARANTINE_SHARE;
    let mut bytes = 0;
    for (modified, path) in files.iter().rev() {
        bytes += size_of_tree(path);
        let is_expired = modified.checked_add(retention.max_age.0).is_ok_and(|expiry| expiry < now);
        if is_expired || bytes > max_bytes {
            // If this fails, the next call tries again.
            let _ = directory::remove(path);
        }
    }
}

/// Moves the modification times of the quarantined files along with a jump of the clock, so that none expires
/// early because of it.
pub fn keep_quarantine_ages(directory: &Directory, jump: ClockJump) {
    let Ok(entries) = fs::read_dir(directory.quarantine()) else { return };
    for entry in entries.flatten() {
        let Some(modified) = modification_time(&entry) else { continue };
        // A time in the future is left alone, since the clock may be the one that is wrong. The quarantine's
        // share of `max_size` still applies to such a file.
        let translated = jump.translate(modified).min(jump.now);
        if translated > modified
            && let Ok(time) = SystemTime::try_from(translated)
        {
            // If this fails, the file expires early, which costs no record.
            let _ = File::open(entry.path()).and_then(|file| file.set_modified(time));
        }
    }
}

fn modification_time(entry: &fs::DirEntry) -> Option<Timestamp> {
    let modified = entry.metadata().ok()?.modified().ok()?;
    Timestamp::try_from(modified).ok()
}
