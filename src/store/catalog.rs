//! The catalog: a sled database with the list of closed segments, a copy of the state, and the head, which
//! describes the commit that this copy belongs to. `catalog_updates` decides when it is written.
//!
//! The segments hold all of this too, so a catalog that fails in any way is simply rebuilt. Its purpose is to
//! let recovery notice that segments or commits are missing, and to replace a damaged journal.
//!
//! No other file names sled. The catalog is read only once, at start, and a handle that has failed is never
//! used again. `docs/internals/store.md` lists the faults of sled 0.34 that this file works around.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::directory::{self, create_private, create_private_dir, size_of_tree};
use super::error::{damaged, if_present, is_out_of_space};
use super::extent::Extent;
use super::state::{StoreState, Write};
use super::watchdog::Watchdog;
use super::{FORMAT, frame, limits};
use crate::model::InstanceId;

// The first byte of a key says what the entry is.

/// The format version, the `CatalogHead`, and then its `may_lag`.
const HEAD: u8 = b'h';
/// A closed segment's extent. The rest of the key is the segment's number.
const SEGMENT: u8 = b's';
/// An entry of the state. The rest of the key is the entry's own key.
const STATE: u8 = b't';
/// Present while a write that takes several sled batches is in progress.
const PARTIAL_WRITE: u8 = b'u';

/// Where a commit ends. Later commits compare as greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CommitPosition {
    /// The segment's number.
    pub segment: u64,
    /// The offset in the segment's file.
    pub offset: u64,
}

/// Describes the latest commit that was copied to the catalog.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct CatalogHead {
    pub instance: InstanceId,
    pub position: CommitPosition,
    /// The first sequence number of the active segment.
    pub first_sequence: u64,
    /// The sequence number that follows the commit's records.
    pub next_sequence: u64,
    /// The digest of the state after the commit.
    pub digest: u64,
    /// The store was still open when this head was written, so any number of commits to the same segment may
    /// have followed it. Otherwise at most one has, and that one was not acknowledged.
    #[serde(skip)]
    pub may_lag: bool,
}

impl CatalogHead {
    fn encode(self) -> Vec<u8> {
        frame::encode(&(FORMAT, self, self.may_lag))
    }

    /// Also returns the format version.
    fn decode(mut bytes: &[u8]) -> io::Result<(u32, Self)> {
        let (format, mut head): (u32, Self) = frame::take(&mut bytes)?;
        // An older errd wrote the catalog with each commit, and its head ends here.
        if !bytes.is_empty() {
            head.may_lag = frame::decode(bytes)?;
        }
        Ok((format, head))
    }
}

/// Everything that a catalog holds.
#[derive(Debug)]
pub struct Contents {
    pub head: CatalogHead,
    /// The extent of each closed segment, by its number.
    pub segments: BTreeMap<u64, Extent>,
    /// `None` if a crash interrupted a write of several batches.
    pub state: Option<StoreState>,
}

/// Why a catalog cannot be used.
#[derive(Debug)]
pub enum CatalogError {
    Missing,
    /// The busy marker is present: errd died while it built or read the catalog, or had stopped updating it.
    Unfinished,
    Damaged(String),
    /// Its files may be fine, but something else prevents opening them, such as a full disk.
    Unavailable(io::Error),
}

/// One change to the catalog.
pub enum Update<'a> {
    State(Write<'a>),
    /// A closed segment's number and its extent, or `None` when the segment is deleted.
    Segment(u64, Option<Extent>),
}

/// A sled key and its new value, or `None` to remove it.
type CatalogWrite = (Vec<u8>, Option<sled::IVec>);

impl Update<'_> {
    fn into_entry(self) -> CatalogWrite {
        match self {
            Self::State((key, value)) => ([&[STATE], key].concat(), value.map(sled::IVec::from)),
            Self::Segment(number, extent) => {
                let key = frame::encode(&(SEGMENT, number));
                let value = extent.map(|extent| frame::encode(&extent).into());
                (key, value)
            }
        }
    }
}

#[derive(Debug)]
pub struct Catalog {
    /// Damage and failed writes can make sled panic or hang, even while it is dropped, so it runs on a thread
    /// of its own. `None` until it has been opened there.
    sled: Watchdog<Option<Sled>>,
    path: PathBuf,
    /// The head that is on disk. `None` until it has been read or written.
    head: Option<CatalogHead>,
}

impl Catalog {
    /// Opens the catalog and reads all of it.
    pub fn open(path: &Path) -> Result<(Self, Contents), CatalogError> {
        Self::require_finished(path)?;
        let mut catalog = Self::unopened(path).map_err(CatalogError::Unavailable)?;
        // If a damaged file makes sled kill the process, the marker keeps the next start from trying again.
        let _ = create_private(&busy_marker(path));
        let owned_path = path.to_owned();
        let contents = catalog.sled.run(move |slot| {
            let sled = slot.insert(Sled::open(&owned_path)?);
            sled.read()
        });
        let _ = fs::remove_file(busy_marker(path));
        match contents {
            Ok(contents) => {
                catalog.head = Some(contents.head);
                Ok((catalog, contents))
            }
            Err(error) if is_external(&error) => Err(CatalogError::Unavailable(error)),
            Err(error) => Err(CatalogError::Damaged(error.to_string())),
        }
    }

    fn unopened(path: &Path) -> io::Result<Self> {
        Ok(Self {
            sled: Watchdog::start("sled", limits::CATALOG_TIMEOUT)?,
            path: path.to_owned(),
            head: None,
        })
    }

    pub fn head(&self) -> Option<CatalogHead> {
        self.head
    }

    /// Fails if the catalog is missing or has the busy marker.
    pub fn require_finished(path: &Path) -> Result<(), CatalogError> {
        if busy_marker(path).exists() {
            return Err(CatalogError::Unfinished);
        }
        if !path.exists() {
            return Err(CatalogError::Missing);
        }
        Ok(())
    }

    /// Makes the next start ignore a catalog that is out of date.
    pub fn invalidate(path: &Path) {
        if create_private(&busy_marker(path)).is_err() {
            // Removing it works on a full disk too.
            let _ = directory::remove(path);
        }
    }

    /// Builds a new catalog in place of whatever is at this path.
    pub fn create<'a>(
        path: &Path,
        head: CatalogHead,
        updates: impl Iterator<Item = Update<'a>>,
    ) -> io::Result<Self> {
        Self::invalidate(path);
        directory::remove(path).map_err(io::Error::other)?;
        create_private_dir(path)?;
        let mut catalog = Self::unopened(path)?;
        let owned_path = path.to_owned();
        catalog.sled.run(move |slot| {
            *slot = Some(Sled::open(&owned_path)?);
            Ok(())
        })?;
        File::open(path)?.sync_all()?;
        catalog.write(head, updates)?;
        if_present(fs::remove_file(busy_marker(path)))?;
        Ok(catalog)
    }

    /// Makes the updates and the head durable. After an error the catalog must be dropped.
    pub fn write<'a>(
        &mut self,
        head: CatalogHead,
        updates: impl Iterator<Item = Update<'a>>,
    ) -> io::Result<()> {
        let entries = updates.map(Update::into_entry).collect();
        self.sled.run(move |slot| {
            let sled = slot.as_mut().ok_or_else(damaged)?;
            sled.write(head, entries)
        })?;
        self.head = Some(head);
        Ok(())
    }

    /// Whether the catalog is much larger than its keys and values, and should be rebuilt. sled 0.34 keeps
    /// growing, on disk and in memory, under a stream of small writes.
    pub fn is_bloated(&self, content_bytes: u64) -> bool {
        size_of_tree(&self.path) > limits::CATALOG_SLACK_BYTES + limits::CATALOG_GROWTH * content_bytes
    }
}

/// The open database. It lives on the watchdog's thread.
#[derive(Debug)]
struct Sled {
    db: sled::Db,
    /// sled's `db` file, which its `flush` does not sync.
    file: File,
    /// The directory where sled keeps large pages as separate files, which it does not sync either.
    blobs: PathBuf,
    /// Some value is large enough that there may be files in `blobs`.
    has_large_values: bool,
}

impl Sled {
    fn open(path: &Path) -> io::Result<Self> {
        // An attempt on a full disk leaves an empty `.generating` file, which sled then reports as
        // corruption.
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
        Ok(Self {
            db,
            file: File::open(path.join("db"))?,
            blobs: path.join("blobs"),
            has_large_values: false,
        })
    }

    fn read(&mut self) -> io::Result<Contents> {
        let mut head = None;
        let mut segments = BTreeMap::new();
        let mut state = StoreState::default();
        let mut is_partial = false;
        for entry in self.db.iter() {
            let (key, value) = entry.map_err(as_io)?;
            self.has_large_values |= value.len() > limits::CATALOG_VALUE_BYTES;
            let (&prefix, rest) = key.split_first().ok_or_else(damaged)?;
            match prefix {
                HEAD => head = Some(CatalogHead::decode(&value)?),
                SEGMENT => {
                    segments.insert(frame::decode(rest)?, frame::decode(&value)?);
                }
                STATE => state.apply((rest, Some(&value))),
                PARTIAL_WRITE => is_partial = true,
                _ => return Err(damaged()),
            }
        }
        match head {
            Some((FORMAT, head)) if is_partial => Ok(Contents { head, segments, state: None }),
            Some((FORMAT, head)) if head.digest == state.digest() => {
                Ok(Contents { head, segments, state: Some(state) })
            }
            _ => Err(io::Error::other("entries are missing from it")),
        }
    }

    /// One sled batch is atomic, but a large write takes several. So each batch but the last sets
    /// `PARTIAL_WRITE`, and the last one clears it and moves the head.
    fn write(&mut self, head: CatalogHead, entries: Vec<CatalogWrite>) -> io::Result<()> {
        let mut batch = sled::Batch::default();
        let mut is_partial = false;
        for (count, (key, value)) in (1..).zip(entries) {
            match value {
                Some(value) => {
                    self.has_large_values |= value.len() > limits::CATALOG_VALUE_BYTES;
                    batch.insert(key, value);
                }
                None => batch.remove(key),
            }
            if count % limits::CATALOG_BATCH == 0 {
                is_partial = true;
                batch.insert(&[PARTIAL_WRITE], &[]);
                self.db.apply_batch(std::mem::take(&mut batch)).map_err(as_io)?;
            }
        }
        if is_partial {
            batch.remove(&[PARTIAL_WRITE]);
        }
        batch.insert(&[HEAD], head.encode());
        self.db.apply_batch(batch).map_err(as_io)?;
        self.sync()
    }

    fn sync(&self) -> io::Result<()> {
        self.db.flush().map_err(as_io)?;
        if self.has_large_values {
            for entry in fs::read_dir(&self.blobs)? {
                if let Some(blob) = if_present(File::open(entry?.path()))? {
                    blob.sync_data()?;
                }
            }
            File::open(&self.blobs)?.sync_all()?;
        }
        self.file.sync_data()
    }
}

/// `catalog.busy`. A start that finds this file rebuilds the catalog without opening it.
fn busy_marker(path: &Path) -> PathBuf {
    path.with_extension("busy")
}

/// Whether an error says nothing about the content of the catalog's files.
fn is_external(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
        || is_out_of_space(error)
}

fn as_io(error: sled::Error) -> io::Error {
    match error {
        sled::Error::Io(error) => error,
        sled::Error::Corruption { .. } => io::Error::other("sled found it corrupt"),
        other => io::Error::other(other.to_string()),
    }
}
