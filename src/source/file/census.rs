//! Lists the files that matter at one moment: those that a pattern matches, and their rotated siblings.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs::Metadata;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::content::FileStat;
use super::generation::Presence;
use super::limits;
use super::log::TailedLog;
use super::names::{self, Kinship};
use super::pattern::{DirectoryWalk, FoundPath, PathPattern, Pulse};

/// A listing made during a rename can miss the file, so it is made again, this many times at most.
const TRIES: usize = 3;

/// One pattern of one source.
#[derive(Debug)]
pub struct Wanted {
    pub pattern: PathPattern,
    pub source: usize,
    /// The same from any working directory.
    pub hash: u64,
}

impl Wanted {
    pub fn new(pattern: PathPattern, source: usize) -> Self {
        let hash = xxhash_rust::xxh3::xxh3_64(absolute(pattern.as_path()).as_os_str().as_bytes());
        Self { pattern, source, hash }
    }
}

pub fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// errd's own files. Reading them would feed errd its own output.
#[derive(Debug, Default)]
pub struct Excluded {
    pub data_dir: Option<PathBuf>,
    pub own_log: Option<FileStat>,
}

impl Excluded {
    fn covers(&self, real: &Path, metadata: &Metadata) -> bool {
        use std::os::unix::fs::FileTypeExt;
        // A terminal is both errd's stderr and its stdin, and does not hand the one to the other.
        let is_own_log = self.own_log.is_some_and(|own| own.is_same_file(&FileStat::of(metadata)));
        (is_own_log && !metadata.file_type().is_char_device())
            || self.data_dir.as_ref().is_some_and(|data_dir| real.starts_with(data_dir))
    }
}

/// One regular file, however many names it has.
#[derive(Debug)]
pub struct Sighting {
    /// A real path.
    pub path: PathBuf,
    pub stamp: FileStat,
    pub pulse: Pulse,
    /// Empty if no pattern matches it.
    pub names: Vec<Naming>,
    /// The log whose live name it has.
    pub live_of: Option<usize>,
    /// The log that its name suggests it was rotated from.
    pub kin: Option<(usize, Kinship)>,
    /// The log that has a generation in it.
    pub holder: Option<usize>,
    /// It may turn out to hold a known generation, so it is not to be adopted yet.
    pub is_reserved: bool,
}

#[derive(Debug)]
pub struct Naming {
    pub name: PathBuf,
    /// See [`FoundPath::entry`].
    pub entry: PathBuf,
    /// Which pattern matched.
    pub wanted: usize,
}

#[derive(Debug, Default)]
pub struct Census {
    pub files: Vec<Sighting>,
    /// Pipes and terminals, each with the pattern that matched it.
    pub streams: Vec<(FoundPath, usize)>,
    /// The patterns that match nothing, each with the reason if there is a particular one.
    pub unmatched: Vec<(usize, Option<Absence>)>,
    /// Directories that could not be searched, though other files match.
    pub obstacles: Vec<(PathBuf, io::Error)>,
    pub directories: BTreeMap<PathBuf, Pulse>,
    /// Every path that is or was a live name.
    pub homes: HashSet<PathBuf>,
    by_inode: HashMap<(u64, u64), usize>,
}

#[derive(Debug)]
pub enum Absence {
    Excluded,
    Obstacle(PathBuf, io::Error),
}

impl Census {
    pub fn take(wanted: &[Wanted], logs: &[TailedLog], excluded: &Excluded) -> Self {
        let mut tries = 0;
        loop {
            let (mut census, mut walk) = (Self::default(), DirectoryWalk::default());
            census.add_matches(wanted, excluded, &mut walk);
            census.obstacles = std::mem::take(&mut walk.obstacles);
            census.add_siblings(logs, excluded, &mut walk);
            census.directories = walk.directories;
            tries += 1;
            if tries == TRIES || census.directories.iter().all(|(path, pulse)| Pulse::take(path) == *pulse) {
                return census;
            }
        }
    }

    fn add_matches(&mut self, wanted: &[Wanted], excluded: &Excluded, walk: &mut DirectoryWalk) {
        for (index, Wanted { pattern, .. }) in wanted.iter().enumerate() {
            let earlier_obstacles = walk.obstacles.len();
            let (own, matches): (Vec<_>, Vec<_>) = walk
                .expand(pattern)
                .into_iter()
                .partition(|found| excluded.covers(&found.real, &found.metadata));
            if matches.is_empty() {
                let obstacle = walk.obstacles.drain(earlier_obstacles..).next();
                let obstacle = obstacle.map(|(path, error)| Absence::Obstacle(path, error));
                self.unmatched.push((index, obstacle.or((!own.is_empty()).then_some(Absence::Excluded))));
            }
            for found in matches {
                if found.metadata.is_file() {
                    let FoundPath { name, entry, real, metadata } = found;
                    self.homes.extend([entry.clone(), real.clone()]);
                    self.sight(real, &metadata).names.push(Naming { name, entry, wanted: index });
                } else {
                    self.streams.push((found, index));
                }
            }
        }
    }

    fn add_siblings(&mut self, logs: &[TailedLog], excluded: &Excluded, walk: &mut DirectoryWalk) {
        let matched = self.homes.clone();
        self.homes.extend(logs.iter().flat_map(TailedLog::homes).map(Path::to_owned));
        let known = || logs.iter().flat_map(|log| &log.generations).filter(|it| it.place != Presence::Gone);
        let inodes: HashSet<_> = known().map(|generation| generation.saved.stamp.inode).collect();
        let mut annexes: HashSet<_> = logs.iter().flat_map(TailedLog::annexes).collect();
        annexes.extend(logs.iter().flat_map(|log| possible_annexes(log, walk)));
        let paths = self.homes.iter().chain(&annexes).chain(known().map(|generation| &generation.saved.path));
        let directories: BTreeSet<_> = paths.filter_map(|path| path.parent()).map(Path::to_owned).collect();
        for directory in directories {
            for entry in walk.list(&directory).iter() {
                let path = directory.join(&entry.name);
                let is_log = |live: &PathBuf| self.homes.contains(live) || annexes.contains(live);
                let is_kin = || names::live_paths(&path).iter().any(|(live, _)| is_log(live));
                if !matched.contains(&path)
                    && (inodes.contains(&entry.inode) || self.homes.contains(&path) || is_kin())
                    && let Ok(metadata) = path.symlink_metadata()
                    && metadata.is_file()
                    && !excluded.covers(&path, &metadata)
                {
                    self.sight(path, &metadata);
                }
            }
        }
    }

    fn sight(&mut self, path: PathBuf, metadata: &Metadata) -> &mut Sighting {
        let index = *self.by_inode.entry((metadata.dev(), metadata.ino())).or_insert(self.files.len());
        if index == self.files.len() {
            let (stamp, pulse) = (FileStat::of(metadata), Pulse::of(metadata));
            self.files.push(Sighting {
                path,
                stamp,
                pulse,
                names: Vec::new(),
                live_of: None,
                kin: None,
                holder: None,
                is_reserved: false,
            });
        }
        &mut self.files[index]
    }
}

/// While a log's live file is being sought, its name in each directory below where no other log has it.
fn possible_annexes(log: &TailedLog, walk: &mut DirectoryWalk) -> Vec<PathBuf> {
    let sought =
        log.generations.iter().filter(|it| matches!(it.place, Presence::Held | Presence::Missing { .. }));
    let mut annexes = Vec::new();
    for home in sought.map(|generation| &generation.saved.path).filter(|path| log.is_home(path)) {
        let Some((directory, name)) = home.parent().zip(home.file_name()) else { continue };
        let entries = walk.list(directory);
        let below = entries.iter().filter(|entry| entry.is_directory).take(limits::SUBDIRECTORIES);
        annexes.extend(below.map(|entry| directory.join(&entry.name).join(name)).filter(|it| !it.exists()));
    }
    annexes
}
