//! The stored form of what has been read. It holds paths, offsets and hashes, and never any input.
//!
//! Keys and values are encoded with postcard, which stores fields and variants by position and not by
//! name. Renaming one is safe. Adding, removing or reordering one, here or in a type that these contain,
//! changes the stored bytes and needs a new [`VERSION`] with a migration.
//!
//! A new field goes into [`LogAdditions`] or [`GenerationAdditions`] instead. Those follow the other fields
//! as JSON, and are left out when they have their default values. A release that does not know them ignores them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;

use anyhow::Context;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::cursor::ReadCursor;
use super::fingerprint::Fingerprint;
use crate::model::{Change, KeyValue, Table};
use crate::source::file::content::FileStat;

/// The first byte of every value. It says which layout the rest has.
const VERSION: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum CheckpointKey {
    /// The id of a log. The value is a [`SavedLog`].
    Log(u64),
    /// The ids of a log and of one of its generations. The value is a [`SavedGeneration`].
    Generation(u64, u64),
    /// The hash of a pattern that has been expanded before, with an empty value. Rotated files are
    /// skipped as preexisting when their pattern is new.
    Pattern(u64),
}

impl CheckpointKey {
    pub fn put(self, value: &impl Serialize) -> anyhow::Result<Change> {
        let key = postcard::to_stdvec(&self)?;
        let value = postcard::to_extend(value, vec![VERSION])?;
        Ok(Change::put(Table::Checkpoints, key, value))
    }

    pub fn remove(self) -> anyhow::Result<Change> {
        Ok(Change::remove(Table::Checkpoints, postcard::to_stdvec(&self)?))
    }
}

/// The checkpoint of a log, which is a live name such as `app.log`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SavedLog {
    /// The live name as its pattern spells it. Records have this as their `source`.
    #[serde(with = "path")]
    pub name: PathBuf,
    /// `name` made absolute, with its links unresolved. A later run finds the log by this.
    #[serde(with = "path")]
    pub path: PathBuf,
    /// Where the live name is and, if it is a link, the targets that it has had, with the latest last.
    /// Rotated files are looked for beside each of them.
    pub live_paths: Vec<LivePath>,
    /// The hash of the pattern that matched it.
    pub pattern_hash: u64,
    #[serde(with = "additions", skip_serializing_if = "is_default")]
    pub additions: LogAdditions,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LogAdditions {
    /// Its rotated files have been examined by a release that reads zstd, xz and bzip2.
    pub is_upgraded: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LivePath(#[serde(with = "path")] pub PathBuf);

/// The checkpoint of a generation, which is what was written under a live name between two rotations.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedGeneration {
    /// Orders a log's generations. The oldest has the lowest rank.
    pub rank: u64,
    /// The real path of the file that last held it.
    #[serde(with = "path")]
    pub path: PathBuf,
    /// That file as it was last seen.
    pub stat: FileStat,
    /// Identifies its bytes, and holds the offset up to which they have been read.
    pub fingerprint: Fingerprint,
    pub cursor: ReadCursor,
    pub progress: ReadProgress,
    /// Its file is compressed. Offsets still count uncompressed bytes.
    pub is_archive: bool,
    /// When its bytes were last written, in nanoseconds since 1970. `stat` has a later time if the file
    /// is a copy or an archive that was made afterwards.
    pub last_write: i64,
    /// The fingerprint of the longest copy that was seen while it was live, or of the early copy that it is in.
    pub copy: Option<Fingerprint>,
    /// Its file is an early copy: one that was made before the last bytes that errd read from the original.
    /// The file is then shorter than `fingerprint` says, and matches `copy`.
    pub is_in_early_copy: bool,
    /// It was rotated before errd first saw its log, and no pattern matches it. It is tracked only so that
    /// it is not mistaken for a new file when it is renamed or compressed.
    pub is_preexisting: bool,
    /// Set while its presence is `Gone`.
    pub gone_since: Option<Timestamp>,
    #[serde(with = "additions", skip_serializing_if = "is_default")]
    pub additions: GenerationAdditions,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct GenerationAdditions {
    /// It is an archive whose envelopes an earlier release may have stored from the live file. It counts as
    /// preexisting, and is not read even if a pattern matches it.
    #[serde(skip_serializing_if = "is_default")]
    pub predates_upgrade: bool,
    /// The CRC-32 of all the bytes that have been read, if it is known.
    #[serde(skip_serializing_if = "is_default")]
    pub checksum: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub overwrite: Overwrite,
    /// The holes that were read as NULs, in order. The fingerprint and the checksum have NULs there for good.
    #[serde(skip_serializing_if = "is_default")]
    pub passed_holes: Vec<Range<u64>>,
    /// The parts of those holes in which no text has been found yet.
    #[serde(skip_serializing_if = "is_default")]
    pub unfilled_holes: Vec<Range<u64>>,
}

/// Whether a generation's file has been given other bytes, from the least sure to the most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Overwrite {
    #[default]
    None,
    /// The checksum must be compared before any more is read.
    Possible,
    Certain,
}

/// How far a generation has been read. The [parent module](super) has the transitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ReadProgress {
    /// It may have unread bytes.
    Behind,
    /// It has been read up to the size in its stat, and may still grow.
    AtEnd,
    /// Nothing more is expected: it is a whole archive that has been read, or it is preexisting.
    Complete,
}

/// Everything in the checkpoint table, by the ids and hashes of [`CheckpointKey`].
#[derive(Debug, Default)]
pub struct Checkpoints {
    pub logs: BTreeMap<u64, SavedLog>,
    pub generations: BTreeMap<(u64, u64), SavedGeneration>,
    pub patterns: BTreeSet<u64>,
}

impl Checkpoints {
    /// Fails on an entry that it cannot decode, since reading that file from its start would repeat records.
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
            CheckpointKey::Log(id) => {
                self.logs.insert(id, postcard::from_bytes(value).ok()?);
            }
            CheckpointKey::Generation(log_id, id) => {
                self.generations.insert((log_id, id), postcard::from_bytes(value).ok()?);
            }
            CheckpointKey::Pattern(hash) => {
                self.patterns.insert(hash);
            }
        }
        Some(())
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Stores the last field of a checkpoint as JSON, and gives its default value if the checkpoint ends before it.
mod additions {
    use serde::de::{self, DeserializeOwned};
    use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

    pub fn serialize<S: Serializer>(value: &impl Serialize, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&serde_json::to_string(value).map_err(ser::Error::custom)?)
    }

    pub fn deserialize<'de, T, D>(deserializer: D) -> Result<T, D::Error>
    where
        T: Default + DeserializeOwned,
        D: Deserializer<'de>,
    {
        match String::deserialize(deserializer) {
            Ok(json) => serde_json::from_str(&json).map_err(de::Error::custom),
            Err(_) => Ok(T::default()),
        }
    }
}

/// Stores a path as bytes, since a path need not be UTF-8.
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
