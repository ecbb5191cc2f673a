//! sled, holding the list of segments, the tables and how far the commits have come.
//!
//! Nothing else names sled. It is read once, at start, and a handle that has failed is never used again.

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

// The first byte of each key.
const HEAD: u8 = b'h';
const SEGMENT: u8 = b's';
const TABLE: u8 = b't';
/// Present while a write that takes several batches is under way.
const UNSETTLED: u8 = b'u';

/// The end of a commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CommitPosition {
    pub segment: u64,
    pub offset: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct CatalogHead {
    pub instance: InstanceId,
    pub position: CommitPosition,
    /// Of the open segment.
    pub first_sequence: u64,
    pub next_sequence: u64,
    pub digest: u64,
}

#[derive(Debug)]
pub struct Contents {
    pub head: CatalogHead,
    /// Every segment but the open one.
    pub segments: BTreeMap<u64, Extent>,
    /// `None` if a crash interrupted a write to them.
    pub state: Option<StoreState>,
}

/// Why a catalog is of no use.
#[derive(Debug)]
pub enum CatalogError {
    Missing,
    /// errd last ended while making it or reading it, or had stopped keeping it up.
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

/// A key, and its value unless it is removed.
type CatalogWrite = (Vec<u8>, Option<sled::IVec>);

impl Update<'_> {
    fn into_entry(self) -> CatalogWrite {
        match self {
            Self::Table((key, value)) => ([&[TABLE], key].concat(), value.map(sled::IVec::from)),
            Self::Segment(number, extent) => {
                (frame::encode(&(SEGMENT, number)), extent.map(|extent| frame::encode(&extent).into()))
            }
        }
    }
}

#[derive(Debug)]
pub struct Catalog {
    /// Damage and failed writes can make sled panic or hang, even as it is dropped.
    sled: Watchdog<Option<Sled>>,
    path: PathBuf,
}

impl Catalog {
    /// Opens the catalog and reads all of it.
    pub fn open(path: &Path) -> Result<(Self, Contents), CatalogError> {
        Self::require_finished(path)?;
        let mut catalog = Self::unopened(path).map_err(CatalogError::Unavailable)?;
        let _ = create_private(&marker(path));
        let owned = path.to_owned();
        let contents = catalog.sled.run(move |sled| sled.insert(Sled::start(&owned)?).read());
        let _ = fs::remove_file(marker(path));
        contents.map(|contents| (catalog, contents)).map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => CatalogError::Unavailable(error),
            _ if is_out_of_space(&error) => CatalogError::Unavailable(error),
            _ => CatalogError::Damaged(error.to_string()),
        })
    }

    fn unopened(path: &Path) -> io::Result<Self> {
        Ok(Self { sled: Watchdog::start("sled", limits::CATALOG_TIMEOUT)?, path: path.to_owned() })
    }

    pub fn require_finished(path: &Path) -> Result<(), CatalogError> {
        match (marker(path).exists(), path.exists()) {
            (true, _) => Err(CatalogError::Unfinished),
            (false, false) => Err(CatalogError::Missing),
            (false, true) => Ok(()),
        }
    }

    /// Keeps the next start from believing a catalog that is no longer kept up.
    pub fn invalidate(path: &Path) {
        if create_private(&marker(path)).is_err() {
            let _ = directory::remove(path);
        }
    }

    /// Makes a catalog in place of whatever is there.
    pub fn create<'a>(
        path: &Path,
        head: CatalogHead,
        updates: impl Iterator<Item = Update<'a>>,
    ) -> io::Result<Self> {
        Self::invalidate(path);
        directory::remove(path).map_err(io::Error::other)?;
        create_private_dir(path)?;
        let (mut catalog, owned) = (Self::unopened(path)?, path.to_owned());
        catalog.sled.run(move |sled| Sled::start(&owned).map(|started| *sled = Some(started)))?;
        File::open(path)?.sync_all()?;
        catalog.write(head, updates)?;
        if_present(fs::remove_file(marker(path))).map(|_| catalog)
    }

    /// Makes the updates and the head durable. After an error the catalog must be dropped.
    pub fn write<'a>(
        &mut self,
        head: CatalogHead,
        updates: impl Iterator<Item = Update<'a>>,
    ) -> io::Result<()> {
        let entries = updates.map(Update::into_entry).collect();
        self.sled.run(move |sled| sled.as_mut().ok_or_else(damaged)?.write(head, entries))
    }

    /// sled 0.34 grows, on disk and in memory, under a stream of small writes. Making it afresh ends that.
    pub fn is_bloated(&self, content_bytes: u64) -> bool {
        size_of_tree(&self.path) > limits::CATALOG_SLACK_BYTES + limits::CATALOG_GROWTH * content_bytes
    }
}

#[derive(Debug)]
struct Sled {
    db: sled::Db,
    /// sled's `db` file, which its `flush` does not sync.
    file: File,
    /// Pages that hold a large value may become files of their own, which sled does not sync either.
    blobs: PathBuf,
    has_large_values: bool,
}

impl Sled {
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
        Ok(Self {
            db,
            file: File::open(path.join("db"))?,
            blobs: path.join("blobs"),
            has_large_values: false,
        })
    }

    fn read(&mut self) -> io::Result<Contents> {
        let (mut head, mut segments, mut state, mut is_settled) =
            (None, BTreeMap::new(), StoreState::default(), true);
        for entry in self.db.iter() {
            let (key, value) = entry.map_err(as_io)?;
            self.has_large_values |= value.len() > limits::CATALOG_VALUE_BYTES;
            match key.split_first().ok_or_else(damaged)? {
                (&HEAD, _) => head = Some(frame::decode::<(u32, CatalogHead)>(&value)?),
                (&SEGMENT, number) => drop(segments.insert(frame::decode(number)?, frame::decode(&value)?)),
                (&TABLE, key) => state.apply((key, Some(&value))),
                (&UNSETTLED, _) => is_settled = false,
                _ => return Err(damaged()),
            }
        }
        match head {
            Some((FORMAT, head)) if !is_settled || head.digest == state.digest() => {
                Ok(Contents { head, segments, state: is_settled.then_some(state) })
            }
            _ => Err(io::Error::other("entries are missing from it")),
        }
    }

    fn write(&mut self, head: CatalogHead, entries: Vec<CatalogWrite>) -> io::Result<()> {
        let mut batch = sled::Batch::default();
        let mut is_settled = true;
        for (count, (key, value)) in (1..).zip(entries) {
            match value {
                Some(value) => {
                    self.has_large_values |= value.len() > limits::CATALOG_VALUE_BYTES;
                    batch.insert(key, value);
                }
                None => batch.remove(key),
            }
            if count % limits::CATALOG_BATCH == 0 {
                is_settled = false;
                batch.insert(&[UNSETTLED], &[]);
                self.db.apply_batch(std::mem::take(&mut batch)).map_err(as_io)?;
            }
        }
        if !is_settled {
            batch.remove(&[UNSETTLED]);
        }
        batch.insert(&[HEAD], frame::encode(&(FORMAT, head)));
        self.db.apply_batch(batch).and_then(|()| self.db.flush()).map_err(as_io)?;
        if self.has_large_values {
            for entry in fs::read_dir(&self.blobs)? {
                if_present(File::open(entry?.path()))?.map(|blob| blob.sync_data()).transpose()?;
            }
            File::open(&self.blobs)?.sync_all()?;
        }
        self.file.sync_data()
    }
}

/// A file that is present while the catalog is not to be believed, and while sled reads it in case that kills
/// the process.
fn marker(path: &Path) -> PathBuf {
    path.with_extension("busy")
}

fn as_io(error: sled::Error) -> io::Error {
    match error {
        sled::Error::Io(error) => error,
        sled::Error::Corruption { .. } => io::Error::other("sled found it corrupt"),
        other => io::Error::other(other.to_string()),
    }
}
