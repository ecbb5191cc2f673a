//! What was found damaged, what that affects, and the place where the bad bytes are kept for a while.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::Serialize;

use super::directory::{self, Directory, SegmentFile, create_private, create_private_dir, size_of_tree};

use super::segment::FrameScan;
use super::{Retention, limits};
use crate::model::text::counted;
use crate::model::{InstanceId, RecordId};

#[derive(Clone, Debug, Serialize)]
pub struct Damage {
    #[serde(serialize_with = "lossy")]
    pub path: PathBuf,
    pub problem: String,
    /// What follows from it, in words.
    pub effect: String,
    pub lost_records: u64,
    pub lost: Vec<Lost>,
    /// The bytes to set aside.
    #[serde(skip)]
    spans: Vec<Range<u64>>,
}

/// A run of records, with both its ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Lost {
    pub first: RecordId,
    pub last: RecordId,
}

fn lossy<S: serde::Serializer>(path: &std::path::Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is damaged: {}; {}", self.path.display(), self.problem, self.effect)
    }
}

impl Damage {
    pub(super) fn new(path: PathBuf, problem: impl Into<String>, effect: &str) -> Self {
        let (problem, effect) = (problem.into(), effect.into());
        Self { path, problem, effect, lost_records: 0, lost: Vec::new(), spans: Vec::new() }
    }

    pub(super) fn of_records(
        file: &SegmentFile,
        problem: String,
        instance: InstanceId,
        lost: &[Range<u64>],
    ) -> Self {
        const NAMED_RUNS: usize = 5;
        let id = |sequence| RecordId { instance, sequence };
        let runs = lost.iter().filter(|run| !run.is_empty());
        let lost_records = runs.clone().fold(0_u64, |sum, run| sum.saturating_add(run.end - run.start));
        let lost: Vec<_> = runs.map(|run| Lost { first: id(run.start), last: id(run.end - 1) }).collect();
        let named: Vec<_> =
            lost.iter().take(NAMED_RUNS).map(|run| format!("{} to {}", run.first, run.last)).collect();
        let effect = match lost.len() {
            0 => "no committed record is known to be lost".into(),
            runs => {
                let more = if runs > NAMED_RUNS { " and others" } else { "" };
                format!("{} lost: {}{more}", counted(lost_records, "record"), named.join(", "))
            }
        };
        Self { path: file.path.clone(), problem, effect, lost_records, lost, spans: Vec::new() }
    }

    pub(super) fn missing(file: &SegmentFile, instance: InstanceId, lost: Range<u64>) -> Self {
        Self::of_records(file, "the file is missing".into(), instance, &[lost])
    }

    /// The gaps that a walk found, if it found any.
    pub(super) fn in_segment(
        file: &SegmentFile,
        instance: InstanceId,
        scan: &FrameScan,
        expected: &Range<u64>,
    ) -> Option<Self> {
        let first = scan.gaps.first()?.start;
        let problem = match scan.gaps.iter().map(|gap| gap.end - gap.start).sum() {
            0 => format!("it is cut short at byte {first}"),
            bytes => format!("a checksum fails for {}, from byte {first}", counted(bytes, "byte")),
        };
        Some(Self {
            spans: scan.gaps.clone(),
            ..Self::of_records(file, problem, instance, &scan.lost(expected))
        })
    }

    pub(super) fn keeping(self, span: Range<u64>) -> Self {
        Self { spans: vec![span], ..self }
    }

    pub(super) fn and(mut self, effect: &str) -> Self {
        self.effect = format!("{}; {effect}", self.effect);
        self
    }

    pub(super) fn log(&self) {
        tracing::warn!(lost_records = self.lost_records, "{self}");
    }

    /// Logs the damage, and keeps the bad bytes if there is room for them.
    pub(super) fn set_aside(&self, directory: &Directory) {
        match self.keep_bytes(directory) {
            Ok(Some(kept)) => {
                self.clone().and(&format!("the damage is set aside in {}", kept.display())).log()
            }
            Ok(None) => self.log(),
            Err(error) => self.clone().and(&format!("the damage could not be set aside: {error}")).log(),
        }
    }

    fn keep_bytes(&self, directory: &Directory) -> io::Result<Option<PathBuf>> {
        let mut kept = directory.damaged().join(self.path.file_name().unwrap_or_default());
        if self.path == directory.catalog() && self.path.exists() {
            create_private_dir(&directory.damaged())?;
            directory::remove(&kept).map_err(io::Error::other)?;
            return fs::rename(&self.path, &kept).map(|()| Some(kept));
        }
        let Some(first) = self.spans.iter().find(|span| !span.is_empty()) else { return Ok(None) };
        kept.as_mut_os_string().push(format!(".from-{}", first.start));
        let bytes: u64 = self.spans.iter().map(|span| span.end - span.start).sum();
        // An earlier start kept these bytes, and then cut most of them off.
        if kept.metadata().is_ok_and(|earlier| earlier.len() > bytes) {
            return Ok(Some(kept));
        }
        create_private_dir(&directory.damaged())?;
        let (mut source, mut target) = (File::open(&self.path)?, create_private(&kept)?);
        for span in &self.spans {
            source.seek(SeekFrom::Start(span.start))?;
            io::copy(&mut (&source).take(span.end - span.start), &mut target)?;
        }
        Ok(Some(kept))
    }
}

/// Holds what was set aside to the same retention as records, and to a share of the size.
pub fn expire_quarantine(directory: &Directory, retention: &Retention, now: Timestamp) {
    let entries = fs::read_dir(directory.damaged()).into_iter().flatten().flatten();
    let dated = |entry: fs::DirEntry| {
        Some((Timestamp::try_from(entry.metadata().ok()?.modified().ok()?).ok()?, entry.path()))
    };
    let mut kept: Vec<_> = entries.filter_map(dated).collect();
    kept.sort();
    let mut bytes = 0;
    for (modified, path) in kept.iter().rev() {
        bytes += size_of_tree(path);
        let is_old = modified.checked_add(retention.max_age.0).is_ok_and(|end| end < now);
        if is_old || bytes > retention.max_size.as_u64() / limits::QUARANTINE_SHARE {
            // It is tried again at the next round.
            let _ = directory::remove(path);
        }
    }
}
