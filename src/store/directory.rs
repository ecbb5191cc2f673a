//! The data directory: its names, its lock and its small files.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::error::{Error, if_present};
use super::{FORMAT, limits};
use crate::limits::KIB;
use crate::model::InstanceId;

const IDENTITY: &str = "store.json";
const SEGMENTS: &str = "segments";
const CATALOG: &str = "catalog";
const RESERVE: &str = "reserve";
const DAMAGED: &str = "damaged";

const OPEN: &str = "open";
const SEALED: &str = "seg";
const DRAFT: &str = "tmp";

#[derive(Clone, Debug)]
pub struct Directory(PathBuf);

/// A lock on the directory itself, which needs neither room nor the right to write.
#[derive(Debug)]
pub struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while a child that is being started shares the descriptor.
        let _ = self.0.unlock();
    }
}

#[derive(Debug, Serialize, Deserialize)]
struct StoreIdentity {
    format: u32,
    #[serde(default)]
    instance: serde_json::Value,
}

#[derive(Clone, Debug)]
pub struct SegmentFile {
    pub number: u64,
    pub path: PathBuf,
    /// Named as a sealed segment.
    pub is_sealed: bool,
}

impl Directory {
    pub fn new(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn identity(&self) -> PathBuf {
        self.0.join(IDENTITY)
    }

    pub fn catalog(&self) -> PathBuf {
        self.0.join(CATALOG)
    }

    pub fn damaged(&self) -> PathBuf {
        self.0.join(DAMAGED)
    }

    pub fn segment(&self, number: u64, is_sealed: bool) -> SegmentFile {
        let name = format!("{number:010}.{}", if is_sealed { SEALED } else { OPEN });
        SegmentFile { number, path: self.0.join(SEGMENTS).join(name), is_sealed }
    }

    /// Creates the directory if need be, and locks it for the one writer.
    pub fn lock_to_write(&self) -> Result<Lock, Error> {
        create_private_dir(&self.0).map_err(Error::io("create the data directory", &self.0))?;
        let file = File::open(&self.0).map_err(Error::io("open", &self.0))?;
        let deadline = Instant::now() + limits::LOCK_TIMEOUT;
        while !self.is_granted(file.try_lock())? {
            // A shared lock is granted only when those who hold it are readers, which soon let go.
            drop(self.lock_to_read()?);
            if Instant::now() > deadline {
                return Err(Error::InUse(self.0.clone()));
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(Lock(file))
    }

    pub fn lock_to_read(&self) -> Result<Lock, Error> {
        let file = if_present(File::open(&self.0)).map_err(Error::io("open", &self.0))?;
        let file = file.ok_or_else(|| Error::NoStore(self.0.clone()))?;
        if self.is_granted(file.try_lock_shared())? {
            Ok(Lock(file))
        } else {
            Err(Error::InUse(self.0.clone()))
        }
    }

    fn is_granted(&self, attempt: Result<(), TryLockError>) -> Result<bool, Error> {
        match attempt {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(cause)) => Err(Error::io("lock", &self.0)(cause)),
        }
    }

    /// The instance that `store.json` names, unless it is missing or damaged.
    pub fn read_identity(&self) -> Result<Option<InstanceId>, Error> {
        let path = self.identity();
        let bytes = if_present(fs::read(&path)).map_err(Error::io("read", &path))?.unwrap_or_default();
        match serde_json::from_slice(&bytes) {
            Ok(StoreIdentity { format: found, .. }) if found > FORMAT => {
                Err(Error::NewerFormat { path, found })
            }
            Ok(StoreIdentity { instance, .. }) => {
                Ok(instance.as_str().and_then(|hex| u64::from_str_radix(hex, 16).ok()).map(InstanceId))
            }
            Err(_) => Ok(None),
        }
    }

    pub fn write_identity(&self, instance: InstanceId) -> Result<(), Error> {
        let path = self.identity();
        let identity =
            serde_json::json!(StoreIdentity { format: FORMAT, instance: instance.to_string().into() });
        create_whole(&path, |file| writeln!(file, "{identity}")).map(drop).map_err(Error::io("write", &path))
    }

    /// Before a new store is made: nothing that the store would delete may be another program's.
    pub fn require_vacant(&self) -> Result<(), Error> {
        let mut paths = [CATALOG, RESERVE, DAMAGED].into_iter().map(|name| self.0.join(name));
        paths
            .find(|path| path.exists() && size_of_tree(path) > 0)
            .map_or(Ok(()), |path| Err(Error::Foreign(path)))
    }

    /// Closes the directory to other users, unless it also holds what is not errd's, such as logs.
    pub fn make_private(&self) {
        let ours = [
            IDENTITY,
            SEGMENTS,
            CATALOG,
            RESERVE,
            DAMAGED,
            "catalog.busy",
            "errd.sock",
            "spool",
            "lost+found",
        ];
        let mut entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        let is_sticky = fs::metadata(&self.0).is_ok_and(|found| found.permissions().mode() & 0o1000 != 0);
        if !is_sticky && entries.all(|entry| ours.iter().any(|name| entry.file_name() == *name)) {
            // A volume may belong to another user. What the store puts in it is private all the same.
            let _ = fs::set_permissions(&self.0, Permissions::from_mode(0o700));
        }
    }

    /// Oldest first. Where a crash left a segment in both forms, the sealed one counts.
    pub fn segments(&self) -> Result<Vec<SegmentFile>, Error> {
        let mut sealed = BTreeMap::new();
        for (number, extension) in self.segment_names()? {
            if extension != DRAFT {
                *sealed.entry(number).or_default() |= extension == SEALED;
            }
        }
        Ok(sealed.into_iter().map(|(number, is_sealed)| self.segment(number, is_sealed)).collect())
    }

    /// Removes what a crash left in the middle of creating or sealing a segment.
    pub fn remove_leftovers(&self) -> Result<(), Error> {
        for (number, extension) in self.segment_names()? {
            let sealed = self.segment(number, true).path;
            if extension == DRAFT || (extension == OPEN && sealed.exists()) {
                remove(&sealed.with_extension(extension))?;
            }
        }
        Ok(())
    }

    fn segment_names(&self) -> Result<Vec<(u64, &'static str)>, Error> {
        let path = self.0.join(SEGMENTS);
        let entries = if_present(fs::read_dir(&path).and_then(Iterator::collect::<io::Result<Vec<_>>>));
        let parse = |entry: &fs::DirEntry| {
            let name = entry.file_name();
            let (digits, extension) = name.to_str()?.split_once('.')?;
            let number = digits.parse().ok().filter(|number| format!("{number:010}") == digits)?;
            Some((number, [OPEN, SEALED, DRAFT].into_iter().find(|known| *known == extension)?))
        };
        Ok(entries.map_err(Error::io("list", &path))?.iter().flatten().filter_map(parse).collect())
    }

    pub fn keep_reserve(&self) -> Result<(), Error> {
        let path = self.0.join(RESERVE);
        if fs::metadata(&path).is_ok_and(|found| found.len() == limits::RESERVE_BYTES as u64) {
            return Ok(());
        }
        let written = create_private(&path).and_then(|file| fill(&file, 0..limits::RESERVE_BYTES as u64));
        written.inspect_err(|_| self.free_reserve()).map_err(Error::io("write", &path))
    }

    pub fn free_reserve(&self) {
        let _ = fs::remove_file(self.0.join(RESERVE));
    }

    /// The size of everything of the store's but its segments.
    pub fn other_bytes(&self) -> u64 {
        [IDENTITY, CATALOG, RESERVE, DAMAGED].iter().map(|name| size_of_tree(&self.0.join(name))).sum()
    }
}

/// Writes bytes that take their full size even on a filesystem that compresses.
pub fn fill(file: &File, span: Range<u64>) -> io::Result<()> {
    // In pieces: once a large buffer is freed, glibc clears sled's untouched tables by hand, which costs 5 MB.
    let mut piece = [0; 16 * KIB];
    for offset in span.clone().step_by(piece.len()) {
        fastrand::fill(&mut piece);
        file.write_all_at(&piece[..piece.len().min((span.end - offset) as usize)], offset)?;
    }
    Ok(())
}

pub fn size_of_tree(path: &Path) -> u64 {
    let entries = walkdir::WalkDir::new(path).into_iter().flatten();
    entries
        .filter_map(|entry| entry.metadata().ok())
        .filter(|found| found.is_file())
        .map(|file| file.len())
        .sum()
}

pub fn create_private_dir(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    // The directory above may be one that this user can write to but not read.
    let _ = sync_parent(path);
    Ok(())
}

pub fn create_private(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(true).mode(0o600).open(path)
}

/// Creates or replaces a file so that, whenever the power fails, it is whole or as it was.
pub fn create_whole(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<File> {
    path.parent().map(create_private_dir).transpose()?;
    let draft = path.with_extension(DRAFT);
    let created = create_private(&draft).and_then(|mut file| {
        write(&mut file)?;
        file.sync_data()?;
        fs::rename(&draft, path)?;
        sync_parent(path).map(|()| file)
    });
    created.inspect_err(|_| drop(fs::remove_file(&draft)))
}

fn sync_parent(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), |parent| File::open(parent)?.sync_all())
}

/// Removes a file or a tree, if it is there.
pub fn remove(path: &Path) -> Result<(), Error> {
    let removed = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
    if_present(removed).map(drop).map_err(Error::io("remove", path))
}
