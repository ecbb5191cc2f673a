//! Walks the file system to expand patterns, and notes which directories the result depends on.

use std::collections::{BTreeMap, HashMap};
use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirEntryExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::pattern::{GlobPart, PathPattern};

/// A snapshot of a path's metadata that is only compared for equality, to detect that something changed.
/// Unlike a `FileStat`, it also changes with the permissions, and it can describe a path that does not exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChangeToken {
    Absent,
    Present { inode: u64, size: u64, times: [i64; 4] },
}

impl ChangeToken {
    pub fn of(metadata: &Metadata) -> Self {
        let times = [metadata.mtime(), metadata.mtime_nsec(), metadata.ctime(), metadata.ctime_nsec()];
        Self::Present { inode: metadata.ino(), size: metadata.len(), times }
    }

    pub fn of_path(path: &Path) -> Self {
        path.metadata().map_or(Self::Absent, |metadata| Self::of(&metadata))
    }
}

/// A path that matches a pattern. In the examples, the working directory is `/srv`, and `logs/current` is
/// a link to `0.log`.
#[derive(Debug)]
pub struct FoundPath {
    /// As the pattern spells it: `logs/current`.
    pub name: PathBuf,
    /// The directory entry, with the links among its directories resolved: `/srv/logs/current`.
    pub entry: PathBuf,
    /// With every link resolved: `/srv/logs/0.log`.
    pub real: PathBuf,
    /// The metadata of `real`.
    pub metadata: Metadata,
}

/// A symbolic link whose target does not exist.
#[derive(Debug)]
pub struct DanglingLink {
    /// As the pattern spells it.
    pub name: PathBuf,
    pub target: PathBuf,
}

impl DanglingLink {
    /// Returns `None` if `name` is not such a link.
    fn at(name: &Path) -> Option<Self> {
        let target = name.read_link().ok()?;
        let is_dangling = name.metadata().is_err_and(|error| is_absent(&error));
        is_dangling.then(|| Self { name: name.to_owned(), target })
    }

    /// A message for the user that names the cause and the next step.
    pub fn describe(&self) -> String {
        format!(
            "cannot read {}: it is a link to {}, which does not exist; in a container, mount the target's directory at the same path",
            self.name.display(),
            self.target.display()
        )
    }
}

#[derive(Debug)]
pub struct DirectoryEntry {
    pub name: OsString,
    pub inode: u64,
    pub is_directory: bool,
}

/// One pass over the file system, which reads each directory once.
#[derive(Debug, Default)]
pub struct DirectoryWalk {
    /// The real path of each directory that the result depends on, with its state from before it was read.
    pub directories: BTreeMap<PathBuf, ChangeToken>,
    /// The paths that exist but could not be read.
    pub errors: Vec<(PathBuf, io::Error)>,
    /// The links that would match, or lead to a match, if their targets existed.
    pub dangling_links: Vec<DanglingLink>,
    /// A cache of each directory's real path. `None` if it does not exist or cannot be reached.
    real_directories: HashMap<PathBuf, Option<PathBuf>>,
    /// A cache of each directory's entries, by its real path.
    listings: HashMap<PathBuf, Rc<[DirectoryEntry]>>,
}

impl DirectoryWalk {
    /// The files and pipes that match, sorted by name.
    pub fn expand(&mut self, pattern: &PathPattern) -> Vec<FoundPath> {
        let mut found = Vec::new();
        let is_literal = pattern.parts().iter().all(|part| matches!(part, GlobPart::Name(_)));
        if is_literal && pattern.as_path().is_dir() {
            self.descend(pattern.as_path(), &[GlobPart::AnyDepth], &mut found);
        } else {
            self.descend(Path::new(""), pattern.parts(), &mut found);
        }
        // A terminal is read only when it is asked for by name.
        found.retain(|FoundPath { metadata, .. }| {
            is_literal || metadata.is_file() || metadata.file_type().is_fifo()
        });
        found.sort_by(|a, b| a.name.cmp(&b.name));
        found.dedup_by(|a, b| a.name == b.name);
        found
    }

    /// A directory's entries, sorted by name. There are none if it cannot be read.
    pub fn list(&mut self, directory: &Path) -> Rc<[DirectoryEntry]> {
        let Some(real) = self.visit(directory) else { return Rc::default() };
        if let Some(listing) = self.listings.get(&real) {
            return listing.clone();
        }
        let mut listing = Vec::new();
        if let Some(entries) = self.ok_or_record(directory, fs::read_dir(&real)) {
            listing.extend(entries.flatten().map(|entry| DirectoryEntry {
                name: entry.file_name(),
                inode: entry.ino(),
                is_directory: entry.file_type().is_ok_and(|kind| kind.is_dir()),
            }));
        }
        listing.sort_by(|a, b| a.name.cmp(&b.name));
        self.listings.entry(real).or_insert(listing.into()).clone()
    }

    /// Adds to `found` what matches the remaining `parts` below `path`.
    fn descend(&mut self, path: &Path, parts: &[GlobPart], found: &mut Vec<FoundPath>) {
        let Some((part, rest)) = parts.split_first() else {
            found.extend(self.examine(path));
            return;
        };
        match part {
            GlobPart::Name(name) => self.descend(&path.join(name), rest, found),
            GlobPart::Glob(glob) => {
                let text = glob.glob().glob();
                self.dangling_links.extend(DanglingLink::at(path));
                for entry in self.list(path).iter() {
                    // As in a shell, a wildcard skips hidden names.
                    let is_visible = text.starts_with('.') || !is_hidden(&entry.name);
                    // A directory that is really called `[prod]` matches that part of `[prod]/*.log`.
                    let is_literal_match = entry.name == text;
                    if is_literal_match || (is_visible && glob.is_match(&entry.name)) {
                        self.descend(&path.join(&entry.name), rest, found);
                    }
                }
            }
            GlobPart::AnyDepth => {
                if !rest.is_empty() {
                    self.descend(path, rest, found);
                }
                for entry in self.list(path).iter().filter(|entry| !is_hidden(&entry.name)) {
                    // Links to directories are not entered, so a loop of them does no harm.
                    if entry.is_directory {
                        self.descend(&path.join(&entry.name), parts, found);
                    } else if rest.is_empty() {
                        found.extend(self.examine(&path.join(&entry.name)));
                    }
                }
            }
        }
    }

    /// Resolves a matching path. Returns `None` if it is a directory or cannot be reached.
    fn examine(&mut self, name: &Path) -> Option<FoundPath> {
        let Some(directory) = self.visit(name.parent()?) else {
            self.dangling_links.extend(name.ancestors().find_map(DanglingLink::at));
            return None;
        };
        let entry = directory.join(name.file_name()?);
        let mut real = entry.clone();
        let mut metadata = self.ok_or_record(name, real.symlink_metadata())?;
        if metadata.is_symlink() {
            // The target's directory is visited too, so that errd notices when a missing target appears.
            let target = real.parent()?.join(real.read_link().ok()?);
            self.visit(target.parent()?);
            let Some(target_metadata) = self.ok_or_record(name, real.metadata()) else {
                self.dangling_links.extend(DanglingLink::at(name));
                return None;
            };
            metadata = target_metadata;
            // `/dev/fd/63` leads to a pipe that has no path.
            real = real.canonicalize().unwrap_or(real);
        }
        (!metadata.is_dir()).then(|| FoundPath { name: name.to_owned(), entry, real, metadata })
    }

    /// Adds a directory to `directories`, and returns its real path. If it does not exist, its nearest
    /// existing ancestor is added instead, so that errd notices when it is created.
    fn visit(&mut self, directory: &Path) -> Option<PathBuf> {
        if let Some(real) = self.real_directories.get(directory) {
            return real.clone();
        }
        let real = self.ok_or_record(directory, Path::new(".").join(directory).canonicalize());
        let real = real.filter(|real| real.is_dir());
        if let Some(real) = &real {
            self.directories.entry(real.clone()).or_insert_with(|| ChangeToken::of_path(real));
        } else if let Some(parent) = directory.parent() {
            self.visit(parent);
        }
        self.real_directories.insert(directory.to_owned(), real.clone());
        real
    }

    /// Like `Result::ok`, but records the error unless it only says that the path does not exist.
    fn ok_or_record<T>(&mut self, path: &Path, result: io::Result<T>) -> Option<T> {
        match result {
            Ok(value) => return Some(value),
            Err(error) if is_absent(&error) => {}
            Err(error) => self.errors.push((path.to_owned(), error)),
        }
        None
    }
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

fn is_hidden(name: &OsStr) -> bool {
    name.as_bytes().starts_with(b".") || is_sed_temporary(name.as_bytes())
}

/// Whether a name is like `sedX7k2Qa`, the copy that `sed -i` writes beside a file before it renames it over
/// that file. A word such as `sediments` is not.
fn is_sed_temporary(name: &[u8]) -> bool {
    let Some(random) = name.strip_prefix(b"sed") else { return false };
    random.len() == 6
        && random.iter().all(u8::is_ascii_alphanumeric)
        && !random.iter().all(u8::is_ascii_lowercase)
}
