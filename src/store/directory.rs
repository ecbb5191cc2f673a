//! The data directory: the names of its files, its lock, and helpers that create files safely.
//!
//! Two small files are handled here. The identity file, `store.json`, holds the format version and the
//! instance. The reserve is a file of random bytes that is deleted when the store needs a little space on a
//! full disk.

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

// Names in the data directory.
const IDENTITY: &str = "store.json";
const SEGMENTS: &str = "segments";
const CATALOG: &str = "catalog";
const RESERVE: &str = "reserve";
const QUARANTINE: &str = "damaged";

// Extensions of segment files. A file has the temporary one until it is completely written.
const UNSEALED: &str = "open";
const SEALED: &str = "seg";
const TEMPORARY: &str = "tmp";

/// The mode bit of directories that many users share, such as `/tmp`.
const STICKY_BIT: u32 = 0o1000;

#[derive(Clone, Debug)]
pub struct Directory(PathBuf);

/// An `flock` on the directory itself. Unlike a lock file, it needs neither disk space nor write permission.
#[derive(Debug)]
pub struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing would not release the lock while a child process that is being started shares the
        // descriptor.
        let _ = self.0.unlock();
    }
}

/// The content of `store.json`.
#[derive(Debug, Serialize, Deserialize)]
struct StoreIdentity {
    format: u32,
    /// A hex string in format 1. Any value is accepted, so that a newer format is recognised whatever it puts
    /// here.
    #[serde(default)]
    instance: serde_json::Value,
}

#[derive(Clone, Debug)]
pub struct SegmentFile {
    /// Segments are numbered from 1, in the order in which they were created.
    pub number: u64,
    pub path: PathBuf,
    /// The file has a sealed segment's extension. `Segment::is_sealed` also requires an intact summary.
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

    pub fn quarantine(&self) -> PathBuf {
        self.0.join(QUARANTINE)
    }

    pub fn segment(&self, number: u64, is_sealed: bool) -> SegmentFile {
        let extension = if is_sealed { SEALED } else { UNSEALED };
        let path = self.0.join(SEGMENTS).join(format!("{number:010}.{extension}"));
        SegmentFile { number, path, is_sealed }
    }

    /// Creates the directory if it is missing, and takes the exclusive lock. It waits for readers, which hold
    /// the lock only briefly, but fails at once if another writer has it.
    pub fn lock_to_write(&self) -> Result<Lock, Error> {
        create_private_dir(&self.0).map_err(Error::io("create the data directory", &self.0))?;
        let file = File::open(&self.0).map_err(Error::io("open", &self.0))?;
        let deadline = Instant::now() + limits::LOCK_TIMEOUT;
        while !self.is_granted(file.try_lock())? {
            // A shared lock is refused only if the holder is a writer.
            drop(self.lock_to_read()?);
            if Instant::now() > deadline {
                return Err(Error::InUse(self.0.clone()));
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(Lock(file))
    }

    /// Takes a shared lock, or fails at once if a writer has the directory.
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

    /// The instance that `store.json` names, or `None` if the file is missing or damaged. Refuses a newer
    /// format.
    pub fn read_identity(&self) -> Result<Option<InstanceId>, Error> {
        let path = self.identity();
        let bytes = if_present(fs::read(&path)).map_err(Error::io("read", &path))?.unwrap_or_default();
        let Ok(identity) = serde_json::from_slice::<StoreIdentity>(&bytes) else { return Ok(None) };
        if identity.format > FORMAT {
            return Err(Error::NewerFormat { path, found: identity.format });
        }
        let Some(hex) = identity.instance.as_str() else { return Ok(None) };
        Ok(u64::from_str_radix(hex, 16).ok().map(InstanceId))
    }

    pub fn write_identity(&self, instance: InstanceId) -> Result<(), Error> {
        let path = self.identity();
        let identity =
            serde_json::json!(StoreIdentity { format: FORMAT, instance: instance.to_string().into() });
        create_atomically(&path, |file| writeln!(file, "{identity}")).map_err(Error::io("write", &path))?;
        Ok(())
    }

    /// Called before a new store is created. Fails if another program's data has a name that the store would
    /// later overwrite or delete.
    pub fn refuse_foreign_files(&self) -> Result<(), Error> {
        for name in [CATALOG, RESERVE, QUARANTINE] {
            let path = self.0.join(name);
            if path.exists() && size_of_tree(&path) > 0 {
                return Err(Error::Foreign(path));
            }
        }
        Ok(())
    }

    /// Denies other users access to the directory, unless it is shared or also holds other files, such as
    /// logs.
    pub fn make_private(&self) {
        let ours = [
            IDENTITY,
            SEGMENTS,
            CATALOG,
            RESERVE,
            QUARANTINE,
            "catalog.busy",
            "errd.sock",
            "spool",
            "lost+found",
        ];
        let mut entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        let is_shared = fs::metadata(&self.0).is_ok_and(|found| found.permissions().mode() & STICKY_BIT != 0);
        if !is_shared && entries.all(|entry| ours.iter().any(|name| entry.file_name() == *name)) {
            // This fails on a volume that another user owns. The files that the store creates are private
            // anyway.
            let _ = fs::set_permissions(&self.0, Permissions::from_mode(0o700));
        }
    }

    /// The segment files, oldest first. If a crash left a segment both unsealed and sealed, the sealed file
    /// is returned.
    pub fn segments(&self) -> Result<Vec<SegmentFile>, Error> {
        let mut is_sealed_by_number = BTreeMap::new();
        for (number, extension) in self.segment_names()? {
            if extension != TEMPORARY {
                *is_sealed_by_number.entry(number).or_default() |= extension == SEALED;
            }
        }
        Ok(is_sealed_by_number
            .into_iter()
            .map(|(number, is_sealed)| self.segment(number, is_sealed))
            .collect())
    }

    /// Removes what a crash left in the middle of creating or sealing a segment.
    pub fn remove_leftovers(&self) -> Result<(), Error> {
        for (number, extension) in self.segment_names()? {
            let sealed = self.segment(number, true).path;
            if extension == TEMPORARY || (extension == UNSEALED && sealed.exists()) {
                remove(&sealed.with_extension(extension))?;
            }
        }
        Ok(())
    }

    /// The number and extension of each segment file, in no order. Files with other names are ignored.
    fn segment_names(&self) -> Result<Vec<(u64, &'static str)>, Error> {
        let path = self.0.join(SEGMENTS);
        let entries = fs::read_dir(&path).and_then(Iterator::collect::<io::Result<Vec<_>>>);
        let entries = if_present(entries).map_err(Error::io("list", &path))?.unwrap_or_default();
        Ok(entries.iter().filter_map(|entry| parse_segment_name(entry.file_name().to_str()?)).collect())
    }

    /// Creates the reserve, unless it is already there at its full size.
    pub fn ensure_reserve(&self) -> Result<(), Error> {
        let path = self.0.join(RESERVE);
        let size = limits::RESERVE_BYTES as u64;
        if fs::metadata(&path).is_ok_and(|found| found.len() == size) {
            return Ok(());
        }
        let written = create_private(&path).and_then(|file| write_random(&file, 0..size));
        if written.is_err() {
            self.free_reserve();
        }
        written.map_err(Error::io("write", &path))
    }

    pub fn free_reserve(&self) {
        let _ = fs::remove_file(self.0.join(RESERVE));
    }

    /// The size of the store's files other than its segments.
    pub fn other_bytes(&self) -> u64 {
        [IDENTITY, CATALOG, RESERVE, QUARANTINE].iter().map(|name| size_of_tree(&self.0.join(name))).sum()
    }
}

/// `0000000007.seg` gives `(7, "seg")`. `7.seg` and `0000000007.seg.bak` are not the store's, and give
/// `None`.
fn parse_segment_name(name: &str) -> Option<(u64, &'static str)> {
    let (digits, extension) = name.split_once('.')?;
    let number: u64 = digits.parse().ok()?;
    if format!("{number:010}") != digits {
        return None;
    }
    let extension = [UNSEALED, SEALED, TEMPORARY].into_iter().find(|known| *known == extension)?;
    Some((number, extension))
}

/// Fills a span of a file with random bytes, which take their full size even on a filesystem that compresses.
pub fn write_random(file: &File, span: Range<u64>) -> io::Result<()> {
    // The buffer is small on purpose. Once a large one has been freed, glibc serves sled's large tables from
    // its heap and has to zero them, which makes 5 MB resident that would otherwise never be touched.
    let mut buffer = [0; 16 * KIB];
    for offset in span.clone().step_by(buffer.len()) {
        fastrand::fill(&mut buffer);
        let length = buffer.len().min((span.end - offset) as usize);
        file.write_all_at(&buffer[..length], offset)?;
    }
    Ok(())
}

/// The total size of the files at or below a path. Those that cannot be read count as empty.
pub fn size_of_tree(path: &Path) -> u64 {
    let entries = walkdir::WalkDir::new(path).into_iter().flatten();
    entries
        .filter_map(|entry| entry.metadata().ok())
        .filter(|found| found.is_file())
        .map(|file| file.len())
        .sum()
}

/// Creates a directory that only this user can enter, unless it exists.
pub fn create_private_dir(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    // This fails if the user may write to the parent but not read it.
    let _ = sync_parent(path);
    Ok(())
}

/// Creates or empties a file that only this user can read.
pub fn create_private(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(true).mode(0o600).open(path)
}

/// Creates or replaces a file so that, after a power cut at any point, it is either complete or unchanged.
pub fn create_atomically(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<File> {
    if let Some(parent) = path.parent() {
        create_private_dir(parent)?;
    }
    let temporary = path.with_extension(TEMPORARY);
    let created = create_private(&temporary).and_then(|mut file| {
        write(&mut file)?;
        file.sync_data()?;
        fs::rename(&temporary, path)?;
        sync_parent(path)?;
        Ok(file)
    });
    if created.is_err() {
        let _ = fs::remove_file(&temporary);
    }
    created
}

fn sync_parent(path: &Path) -> io::Result<()> {
    let Some(parent) = path.parent() else { return Ok(()) };
    File::open(parent)?.sync_all()
}

/// Removes a file or a directory tree, if it exists.
pub fn remove(path: &Path) -> Result<(), Error> {
    let removed = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
    if_present(removed).map_err(Error::io("remove", path))?;
    Ok(())
}
