//! Paths, directories and globs, and the walk that expands them.

use std::collections::{BTreeMap, HashMap};
use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirEntryExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use globset::{Glob, GlobMatcher};

/// A path, a directory or a glob.
#[derive(Clone, Debug)]
pub struct PathPattern {
    text: PathBuf,
    parts: Vec<Part>,
}

#[derive(Clone, Debug)]
enum Part {
    Name(OsString),
    Glob(GlobMatcher),
    /// `**`
    AnyDepth,
}

impl PathPattern {
    /// The error says what is wrong with the glob.
    pub fn new(text: &str) -> Result<Self, String> {
        Self::from_path(Path::new(text))
    }

    /// A path that exists stands for itself, whatever characters it has.
    pub fn from_path(text: &Path) -> Result<Self, String> {
        if text.as_os_str().is_empty() {
            return Err("a path is empty; name a file, a directory or a glob".into());
        }
        let exists = text.symlink_metadata().is_ok();
        let part = |name: &OsStr| match name.to_str() {
            Some("**") if !exists => Ok(Part::AnyDepth),
            Some(glob) if !exists && glob.contains(['*', '?', '[', '{']) => match Glob::new(glob) {
                Ok(glob) => Ok(Part::Glob(glob.compile_matcher())),
                Err(error) => Err(format!(
                    "`{}` is not a valid glob: {}; write a literal [ as [[], and keep / out of braces",
                    text.display(),
                    error.kind()
                )),
            },
            _ => Ok(Part::Name(name.to_owned())),
        };
        Ok(Self { text: text.to_owned(), parts: text.iter().map(part).collect::<Result<_, _>>()? })
    }

    /// As it was written.
    pub fn as_path(&self) -> &Path {
        &self.text
    }

    /// The files that match now, in order.
    pub fn expand(&self) -> Vec<PathBuf> {
        DirectoryWalk::default().expand(self).into_iter().map(|found| found.name).collect()
    }
}

/// Enough of a path's metadata to tell that something happened to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pulse(Option<(u64, u64, [i64; 4])>);

impl Pulse {
    pub fn of(metadata: &Metadata) -> Self {
        let times = [metadata.mtime(), metadata.mtime_nsec(), metadata.ctime(), metadata.ctime_nsec()];
        Self(Some((metadata.ino(), metadata.len(), times)))
    }

    pub fn take(path: &Path) -> Self {
        path.metadata().map_or(Self(None), |metadata| Self::of(&metadata))
    }
}

#[derive(Debug)]
pub struct FoundPath {
    /// Spelt as the pattern spells it.
    pub name: PathBuf,
    /// With the links among its directories resolved.
    pub entry: PathBuf,
    /// With every link resolved.
    pub real: PathBuf,
    pub metadata: Metadata,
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
    /// The real directories in which a change could change the result, each as it was before it was read.
    pub directories: BTreeMap<PathBuf, Pulse>,
    /// What could not be looked into.
    pub obstacles: Vec<(PathBuf, io::Error)>,
    real_directories: HashMap<PathBuf, Option<PathBuf>>,
    listings: HashMap<PathBuf, Rc<[DirectoryEntry]>>,
}

impl DirectoryWalk {
    pub fn expand(&mut self, pattern: &PathPattern) -> Vec<FoundPath> {
        let mut found = Vec::new();
        let is_literal = pattern.parts.iter().all(|part| matches!(part, Part::Name(_)));
        if is_literal && pattern.text.is_dir() {
            self.descend(&pattern.text, &[Part::AnyDepth], &mut found);
        } else {
            self.descend(Path::new(""), &pattern.parts, &mut found);
        }
        // A terminal is read only when it is asked for by name.
        found.retain(|FoundPath { metadata, .. }| {
            is_literal || metadata.is_file() || metadata.file_type().is_fifo()
        });
        found.sort_by(|a, b| a.name.cmp(&b.name));
        found.dedup_by(|a, b| a.name == b.name);
        found
    }

    /// Sorted by name, and empty if the directory cannot be read.
    pub fn list(&mut self, directory: &Path) -> Rc<[DirectoryEntry]> {
        let Some(real) = self.visit(directory) else { return Rc::default() };
        if let Some(listing) = self.listings.get(&real) {
            return listing.clone();
        }
        let entries = self.unless_obstructed(directory, fs::read_dir(&real));
        let entry = |entry: fs::DirEntry| DirectoryEntry {
            name: entry.file_name(),
            inode: entry.ino(),
            is_directory: entry.file_type().is_ok_and(|kind| kind.is_dir()),
        };
        let mut listing: Vec<_> = entries.into_iter().flatten().flatten().map(entry).collect();
        listing.sort_by(|a, b| a.name.cmp(&b.name));
        self.listings.entry(real).or_insert(listing.into()).clone()
    }

    fn descend(&mut self, path: &Path, parts: &[Part], found: &mut Vec<FoundPath>) {
        let Some((part, rest)) = parts.split_first() else { return found.extend(self.examine(path)) };
        match part {
            Part::Name(name) => self.descend(&path.join(name), rest, found),
            Part::Glob(glob) => {
                let text = glob.glob().glob();
                // As in a shell, a wildcard passes over hidden names.
                let matches =
                    |name: &OsStr| glob.is_match(name) && (text.starts_with('.') || !is_hidden(name));
                for entry in self.list(path).iter().filter(|entry| entry.name == text || matches(&entry.name))
                {
                    self.descend(&path.join(&entry.name), rest, found);
                }
            }
            Part::AnyDepth => {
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

    fn examine(&mut self, name: &Path) -> Option<FoundPath> {
        let entry = self.visit(name.parent()?)?.join(name.file_name()?);
        let mut real = entry.clone();
        let mut metadata = self.unless_obstructed(name, real.symlink_metadata())?;
        if metadata.is_symlink() {
            // A link that dangles is mended by a change in its target's directory.
            let target = real.parent()?.join(real.read_link().ok()?);
            self.visit(target.parent()?);
            metadata = self.unless_obstructed(name, real.metadata())?;
            // `/dev/fd/63` leads to a pipe that has no path.
            real = real.canonicalize().unwrap_or(real);
        }
        (!metadata.is_dir()).then(|| FoundPath { name: name.to_owned(), entry, real, metadata })
    }

    /// Returns a directory's real path. If it does not exist, its nearest ancestor is noted instead.
    fn visit(&mut self, directory: &Path) -> Option<PathBuf> {
        if let Some(real) = self.real_directories.get(directory) {
            return real.clone();
        }
        let real = self.unless_obstructed(directory, Path::new(".").join(directory).canonicalize());
        let real = real.filter(|real| real.is_dir());
        if let Some(real) = &real {
            self.directories.entry(real.clone()).or_insert_with(|| Pulse::take(real));
        } else if let Some(parent) = directory.parent() {
            self.visit(parent);
        }
        self.real_directories.insert(directory.to_owned(), real.clone());
        real
    }

    fn unless_obstructed<T>(&mut self, path: &Path, result: io::Result<T>) -> Option<T> {
        match result {
            Ok(value) => return Some(value),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
            Err(error) => self.obstacles.push((path.to_owned(), error)),
        }
        None
    }
}

fn is_hidden(name: &OsStr) -> bool {
    name.as_bytes().starts_with(b".")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expand(files: &[&str], pattern: &str) -> Vec<String> {
        let root = tempfile::tempdir().unwrap();
        for file in files.iter().map(|file| root.path().join(file)) {
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, "").unwrap();
        }
        std::os::unix::fs::symlink(root.path(), root.path().join("loop")).unwrap();
        let found = PathPattern::from_path(&root.path().join(pattern)).unwrap().expand();
        found.iter().map(|path| path.strip_prefix(&root).unwrap().display().to_string()).collect()
    }

    #[test]
    fn globs_match_as_a_shell_does() {
        let files = ["a.log", "b.txt", ".c.log", "d/e.log", "d/f/g.log"];
        assert_eq!(expand(&files, "*.log"), ["a.log"]);
        assert_eq!(expand(&files, ".*.log"), [".c.log"]);
        assert_eq!(expand(&files, "?.{log,txt}"), ["a.log", "b.txt"]);
        assert_eq!(expand(&files, "**/*.log"), ["a.log", "d/e.log", "d/f/g.log"]);
        assert_eq!(expand(&files, "d/*"), ["d/e.log"]);
    }

    #[test]
    fn a_directory_stands_for_every_file_below_it() {
        assert_eq!(expand(&["a.log", "d/e.log", "d/f/g", "d/.git/h"], "d"), ["d/e.log", "d/f/g"]);
    }

    #[test]
    fn glob_characters_in_a_real_name_are_literal() {
        assert_eq!(expand(&["run[1].log", "run1.log"], "run[1].log"), ["run[1].log"]);
        assert_eq!(expand(&["odd[.log"], "odd[.log"), ["odd[.log"]);
        assert_eq!(expand(&["[prod]/a.log"], "[prod]/*.log"), ["[prod]/a.log"]);
    }

    #[test]
    fn a_bad_glob_says_what_is_wrong() {
        assert!(
            PathPattern::new("logs/[a.log")
                .unwrap_err()
                .contains("`logs/[a.log` is not a valid glob: unclosed")
        );
    }
}
