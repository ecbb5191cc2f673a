//! sled, holding the list of segments, the tables and how far the commits have come.
//!
//! Nothing else names sled. It is read once, at start, and a handle that has failed is never used again.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};

use serde::{Deserialize, Serialize};

use super::directory::{self, create_private, create_private_dir, size_of_tree};
use super::error::{damaged, if_present, is_lack_of_room};
use super::extent::Extent;
use super::tables::{Tables, Write};
use super::{FORMAT, frame, limits};
use crate::model::InstanceId;

// The first byte of each key.
const HEAD: u8 = b'h';
const SEGMENT: u8 = b's';
const TABLE: u8 = b't';
/// Present while a write that takes several batches is under way.
const UNSETTLED: u8 = b'u';

/// The end of a commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    pub segment: u64,
    pub offset: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Head {
    pub instance: InstanceId,
    pub position: Position,
    /// Of the open segment.
    pub first_sequence: u64,
    pub next_sequence: u64,
    pub digest: u64,
}

#[derive(Debug)]
pub struct Contents {
    pub head: Head,
    /// Every segment but the open one.
    pub segments: BTreeMap<u64, Extent>,
    /// `None` if a crash interrupted a write to them.
    pub tables: Option<Tables>,
}

/// Why a catalog is of no use.
#[derive(Debug)]
pub enum Failure {
    Missing,
    /// errd last ended while making it or reading it.
    Unfinished,
    Damaged(String),
    /// The fault is not in its files.
    Unavailable(io::Error),
}

pub enum Update<'a> {
    Table(Write<'a>),
    /// A segment's extent, or `None` when it is gone.
    Segment(u64, Option<Extent>),
}

#[derive(Debug)]
pub struct Catalog {
    /// Taken only to be dropped.
    db: Option<sled::Db>,
    path: PathBuf,
    /// sled's `db` file, which its `flush` does not sync.
    file: File,
    /// Pages that hold a large value may become files of their own, which sled does not sync either.
    has_large_values: bool,
}

impl Catalog {
    /// Opens the catalog and reads all of it, on a thread of its own since damage can make sled panic or hang.
    pub fn open(path: &Path) -> Result<(Self, Contents), Failure> {
        Self::require_finished(path)?;
        let _ = create_private(&marker(path));
        let (sender, receiver) = mpsc::channel();
        let owned = path.to_owned();
        let thread = std::thread::Builder::new().name("catalog".into());
        let outcome = thread.spawn(move || sender.send(Self::read(&owned)).is_ok()).map(|_| {
            receiver.recv_timeout(limits::CATALOG_PATIENCE).unwrap_or_else(|error| match error {
                RecvTimeoutError::Timeout => Err(io::Error::other("sled hung on it")),
                RecvTimeoutError::Disconnected => Err(io::Error::other("sled panicked on it")),
            })
        });
        let _ = fs::remove_file(marker(path));
        outcome.map_err(Failure::Unavailable)?.map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => Failure::Unavailable(error),
            _ if is_lack_of_room(&error) => Failure::Unavailable(error),
            _ => Failure::Damaged(error.to_string()),
        })
    }

    pub fn require_finished(path: &Path) -> Result<(), Failure> {
        match (marker(path).exists(), path.exists()) {
            (true, _) => Err(Failure::Unfinished),
            (false, false) => Err(Failure::Missing),
            (false, true) => Ok(()),
        }
    }

    fn read(path: &Path) -> io::Result<(Self, Contents)> {
        let mut catalog = Self::start(path)?;
        let (mut head, mut segments, mut tables, mut is_settled) =
            (None, BTreeMap::new(), Tables::default(), true);
        for entry in catalog.db.iter().flat_map(|db| db.iter()) {
            let (key, value) = entry.map_err(as_io)?;
            catalog.has_large_values |= value.len() > limits::CATALOG_VALUE_BYTES;
            match key.split_first().ok_or_else(damaged)? {
                (&HEAD, _) => head = Some(frame::decode::<(u32, Head)>(&value)?),
                (&SEGMENT, number) => drop(segments.insert(frame::decode(number)?, frame::decode(&value)?)),
                (&TABLE, key) => tables.apply((key, Some(&value))),
                (&UNSETTLED, _) => is_settled = false,
                _ => return Err(damaged()),
            }
        }
        match head {
            Some((FORMAT, head)) if !is_settled || head.digest == tables.digest() => {
                Ok((catalog, Contents { head, segments, tables: is_settled.then_some(tables) }))
            }
            _ => Err(io::Error::other("entries are missing from it")),
        }
    }

    /// Makes a catalog in place of whatever is there.
    pub fn create<'a>(
        path: &Path,
        head: Head,
        updates: impl Iterator<Item = Update<'a>>,
    ) -> io::Result<Self> {
        let _ = create_private(&marker(path));
        directory::remove(path).map_err(io::Error::other)?;
        create_private_dir(path)?;
        let mut catalog = guarded(|| Self::start(path))?;
        File::open(path)?.sync_all()?;
        catalog.write(head, updates)?;
        if_present(fs::remove_file(marker(path))).map(|_| catalog)
    }

    fn start(path: &Path) -> io::Result<Self> {
        // An attempt on a full disk leaves an empty one, which sled then takes for corruption.
        for entry in fs::read_dir(path)?.flatten() {
            if entry.file_name().to_string_lossy().ends_with(".generating") {
                fs::remove_file(entry.path())?;
            }
        }
        let config = sled::Config::new().path(path).cache_capacity(limits::CATALOG_CACHE_BYTES);
        let db = config.flush_every_ms(None).open().map_err(as_io)?;
        for entry in fs::read_dir(path)?.flatten() {
            let mode = if entry.path().is_dir() { 0o700 } else { 0o600 };
            let _ = fs::set_permissions(entry.path(), Permissions::from_mode(mode));
        }
        let file = File::open(path.join("db"))?;
        Ok(Self { db: Some(db), path: path.to_owned(), file, has_large_values: false })
    }

    /// Makes the updates and the head durable. After an error the catalog must be dropped.
    pub fn write<'a>(&mut self, head: Head, updates: impl Iterator<Item = Update<'a>>) -> io::Result<()> {
        let db = self.db.as_ref().ok_or_else(damaged)?;
        guarded(|| {
            let mut batch = sled::Batch::default();
            let mut is_settled = true;
            for (count, update) in (1..).zip(updates) {
                self.has_large_values |= add(&mut batch, update) > limits::CATALOG_VALUE_BYTES;
                if count % limits::CATALOG_BATCH == 0 {
                    is_settled = false;
                    batch.insert(&[UNSETTLED], &[]);
                    db.apply_batch(std::mem::take(&mut batch)).map_err(as_io)?;
                }
            }
            if !is_settled {
                batch.remove(&[UNSETTLED]);
            }
            batch.insert(&[HEAD], frame::encode(&(FORMAT, head)));
            db.apply_batch(batch).and_then(|()| db.flush()).map_err(as_io)
        })?;
        if self.has_large_values {
            self.sync_blobs()?;
        }
        self.file.sync_data()
    }

    fn sync_blobs(&self) -> io::Result<()> {
        let blobs = self.path.join("blobs");
        for entry in fs::read_dir(&blobs)? {
            if_present(File::open(entry?.path()))?.map(|blob| blob.sync_data()).transpose()?;
        }
        File::open(blobs)?.sync_all()
    }

    /// sled 0.34 grows, on disk and in memory, under a stream of small writes. Making it afresh ends that.
    pub fn is_bloated(&self, content_bytes: u64) -> bool {
        size_of_tree(&self.path) > limits::CATALOG_SLACK_BYTES + limits::CATALOG_GROWTH * content_bytes
    }
}

impl Drop for Catalog {
    fn drop(&mut self) {
        // sled unwraps its last sync.
        let _ = guarded(|| {
            self.db = None;
            Ok(())
        });
    }
}

/// A file that is present while the catalog is made, and while sled reads it in case that kills the process.
fn marker(path: &Path) -> PathBuf {
    path.with_extension("busy")
}

/// Returns the size of the value.
fn add(batch: &mut sled::Batch, update: Update) -> usize {
    let (key, value) = match update {
        Update::Table((key, value)) => ([&[TABLE], key].concat(), value.map(sled::IVec::from)),
        Update::Segment(number, extent) => {
            (frame::encode(&(SEGMENT, number)), extent.map(|extent| frame::encode(&extent).into()))
        }
    };
    let size = value.as_ref().map_or(0, |value| value.len());
    match value {
        Some(value) => batch.insert(key, value),
        None => batch.remove(key),
    }
    size
}

fn guarded<T>(work: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(io::Error::other("sled panicked")))
}

fn as_io(error: sled::Error) -> io::Error {
    match error {
        sled::Error::Io(error) => error,
        sled::Error::Corruption { .. } => io::Error::other("sled found it corrupt"),
        other => io::Error::other(other.to_string()),
    }
}
