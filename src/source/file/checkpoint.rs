//! The stored form of what has been read. It holds paths, offsets and hashes, and never input.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::Context;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::content::FileStat;
use super::cursor::ReadCursor;
use super::fingerprint::Fingerprint;
use crate::model::{Change, KeyValue, Table};

/// The first byte of every value. The rest is postcard, so any change to these types needs a new one.
const VERSION: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum CheckpointKey {
    Log(u64),
    /// A log, and one of its generations.
    Generation(u64, u64),
    /// The hash of a pattern that has been expanded before.
    Pattern(u64),
}

impl CheckpointKey {
    pub fn put(self, value: &impl Serialize) -> anyhow::Result<Change> {
        Ok(Change::put(
            Table::Checkpoints,
            postcard::to_stdvec(&self)?,
            postcard::to_extend(value, vec![VERSION])?,
        ))
    }

    pub fn remove(self) -> anyhow::Result<Change> {
        Ok(Change::remove(Table::Checkpoints, postcard::to_stdvec(&self)?))
    }
}

/// A live name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedLog {
    /// As its pattern spells it.
    #[serde(with = "path")]
    pub name: PathBuf,
    /// Absolute, with its links unresolved.
    #[serde(with = "path")]
    pub path: PathBuf,
    /// Where it stands and, if it is a link, where it has led, the latest last. Rotated files are sought
    /// beside each.
    pub homes: Vec<Home>,
    /// The hash of the pattern that matched it.
    pub pattern: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Home(#[serde(with = "path")] pub PathBuf);

/// What was written under a live name between two rotations.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedGeneration {
    /// Orders a log's generations, oldest first.
    pub rank: u64,
    /// The real path of the file that last held it.
    #[serde(with = "path")]
    pub path: PathBuf,
    pub stamp: FileStat,
    pub fingerprint: Fingerprint,
    pub cursor: ReadCursor,
    pub progress: ReadProgress,
    pub is_archive: bool,
    /// When its bytes were last written to. A copy or an archive may have a later time.
    pub written: i64,
    /// The longest copy that was seen of it while it was live.
    pub copy: Option<Fingerprint>,
    /// That copy is all that is left, and was made before the last bytes that errd read.
    pub is_short: bool,
    /// It was rotated before errd first looked, and no pattern names it. It is known so as not to be read.
    pub is_history: bool,
    pub gone_since: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ReadProgress {
    Behind,
    /// Read as far as its stamp says.
    AtEnd,
    /// A whole archive, or history: nothing more is expected.
    Complete,
}

#[derive(Debug, Default)]
pub struct Checkpoints {
    pub logs: BTreeMap<u64, SavedLog>,
    pub generations: BTreeMap<(u64, u64), SavedGeneration>,
    pub patterns: BTreeSet<u64>,
}

impl Checkpoints {
    /// Fails rather than guess, since starting a file again would repeat its records.
    pub fn decode(entries: &[KeyValue]) -> anyhow::Result<Self> {
        let mut all = Self::default();
        for (key, value) in entries {
            all.add(key, value).context(
                "the store's file checkpoints are not in a format that this errd knows; \
                 run the version that wrote them, or use another --data-dir",
            )?;
        }
        Ok(all)
    }

    fn add(&mut self, key: &[u8], value: &[u8]) -> Option<()> {
        let value = value.strip_prefix(&[VERSION])?;
        match postcard::from_bytes(key).ok()? {
            CheckpointKey::Log(id) => drop(self.logs.insert(id, postcard::from_bytes(value).ok()?)),
            CheckpointKey::Generation(log, id) => {
                drop(self.generations.insert((log, id), postcard::from_bytes(value).ok()?))
            }
            CheckpointKey::Pattern(hash) => drop(self.patterns.insert(hash)),
        }
        Some(())
    }
}

/// As bytes, since a path need not be UTF-8.
mod path {
    use std::ffi::OsString;
    use std::os::unix::ffi::{OsStrExt, OsStringExt};
    use std::path::{Path, PathBuf};

    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(path.as_os_str().as_bytes())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<PathBuf, D::Error> {
        Ok(OsString::from_vec(Vec::deserialize(deserializer)?).into())
    }
}
