//! Lists the files that matter at one moment: those that a pattern matches, and their rotated siblings.
//!
//! With the pattern `logs/app.log`, the listing has that file, `logs/app.log.1` because of its name, and
//! `logs/previous.txt` if that has the inode of a known generation. It does not have `logs/other.log`.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs::Metadata;
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::pattern::SourcePattern;
use super::rotation_name::{self, NameMatch};
use super::walk::{ChangeToken, DanglingLink, DirectoryWalk, FoundPath};
use crate::source::file::content::{FileStat, is_out_of_resources, may_pass};
use crate::source::file::limits;
use crate::source::file::state::{Presence, TailedLog};

/// A listing can miss a file that is being renamed, so it is repeated if a directory changed meanwhile.
const MAX_ATTEMPTS: usize = 3;

/// errd's own files. Reading them would feed errd its own output.
#[derive(Debug, Default)]
pub struct ExcludedFiles {
    pub data_dir: Option<PathBuf>,
    /// The file that errd's standard error goes to.
    pub own_log: Option<FileStat>,
}

impl ExcludedFiles {
    fn contains(&self, real: &Path, metadata: &Metadata) -> bool {
        let is_own_log = self.own_log.is_some_and(|own| own.is_same_file(&FileStat::of(metadata)));
        // A terminal can be both errd's stderr and its input, but reading it does not return errd's output.
        let is_terminal = metadata.file_type().is_char_device();
        (is_own_log && !is_terminal)
            || self.data_dir.as_ref().is_some_and(|data_dir| real.starts_with(data_dir))
    }
}

/// One regular file, however many names it has. The last four fields are filled in by `reconcile`, and
/// name a log by its index.
#[derive(Debug)]
pub struct ListedFile {
    /// A path to it with every link resolved.
    pub path: PathBuf,
    pub stat: FileStat,
    pub change_token: ChangeToken,
    /// The paths by which patterns match it, in the order of the patterns. Empty if none does.
    pub matches: Vec<MatchedPath>,
    /// The log whose live name it has.
    pub live_of: Option<usize>,
    /// The log that its name suggests it was rotated from.
    pub rotated_from: Option<RotatedFrom>,
    /// The log that has a generation in it.
    pub owner: Option<usize>,
    /// It may turn out to hold a known generation, so it must not be read as a new file yet.
    pub is_reserved: bool,
}

#[derive(Debug)]
pub struct MatchedPath {
    /// See [`FoundPath::name`].
    pub name: PathBuf,
    /// See [`FoundPath::entry`].
    pub entry: PathBuf,
    /// The index of the pattern that matched.
    pub pattern: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct RotatedFrom {
    pub log: usize,
    pub name_match: NameMatch,
}

impl ListedFile {
    pub fn is_matched(&self) -> bool {
        !self.matches.is_empty()
    }

    /// The log that it belongs to if only its name is considered.
    pub fn log_by_name(&self) -> Option<usize> {
        self.live_of.or(self.rotated_from.map(|from| from.log))
    }

    /// The log that it was rotated from, if its name makes that likely.
    pub fn likely_rotated_from(&self) -> Option<usize> {
        let from = self.rotated_from?;
        from.name_match.is_likely().then_some(from.log)
    }
}

#[derive(Debug, Default)]
pub struct Listing {
    pub files: Vec<ListedFile>,
    /// Pipes and terminals, each with the index of the pattern that matched it.
    pub pipes: Vec<(FoundPath, usize)>,
    /// The indexes of the patterns that match nothing, each with the reason.
    pub unmatched_patterns: Vec<(usize, NoMatchReason)>,
    /// The paths that could not be searched for a pattern that does match other files.
    pub errors: Vec<(PathBuf, io::Error)>,
    /// The links that a pattern matches and that lead to nothing.
    pub dangling_links: Vec<DanglingLink>,
    /// A directory could not be read for lack of descriptors or memory, so any file may be missing.
    pub is_incomplete: bool,
    /// See [`DirectoryWalk::directories`].
    pub directories: BTreeMap<PathBuf, ChangeToken>,
    /// Every path that a pattern matches, and every live path of a known log.
    pub live_paths: HashSet<PathBuf>,
    /// The index in `files` for each device and inode.
    by_inode: HashMap<(u64, u64), usize>,
}

#[derive(Debug)]
pub enum NoMatchReason {
    NoSuchFile,
    /// The pattern matches only [`ExcludedFiles`].
    Excluded,
    /// This path could not be searched.
    Unreadable(PathBuf, io::Error),
}

impl Listing {
    pub fn new(patterns: &[SourcePattern], logs: &[TailedLog], excluded: &ExcludedFiles) -> Self {
        let mut attempts = 0;
        loop {
            let mut listing = Self::default();
            let mut walk = DirectoryWalk::default();
            listing.add_matches(patterns, excluded, &mut walk);
            listing.errors = std::mem::take(&mut walk.errors);
            listing.dangling_links = std::mem::take(&mut walk.dangling_links);
            listing.add_siblings(logs, excluded, &mut walk);
            // Other errors beside a log are not the user's concern: no pattern names those directories.
            listing.errors.extend(walk.errors.into_iter().filter(|(_, error)| is_out_of_resources(error)));
            let is_incomplete = listing.all_errors().any(is_out_of_resources);
            listing.is_incomplete = is_incomplete;
            listing.directories = walk.directories;
            attempts += 1;
            if attempts == MAX_ATTEMPTS || listing.is_up_to_date() {
                return listing;
            }
        }
    }

    pub fn has_error_that_may_pass(&self) -> bool {
        self.all_errors().any(may_pass)
    }

    fn all_errors(&self) -> impl Iterator<Item = &io::Error> {
        let of_unmatched_patterns = self.unmatched_patterns.iter().filter_map(|(_, reason)| match reason {
            NoMatchReason::Unreadable(_, error) => Some(error),
            NoMatchReason::NoSuchFile | NoMatchReason::Excluded => None,
        });
        self.errors.iter().map(|(_, error)| error).chain(of_unmatched_patterns)
    }

    fn is_up_to_date(&self) -> bool {
        self.directories.iter().all(|(path, token)| ChangeToken::of_path(path) == *token)
    }

    fn add_matches(
        &mut self,
        patterns: &[SourcePattern],
        excluded: &ExcludedFiles,
        walk: &mut DirectoryWalk,
    ) {
        for (index, SourcePattern { pattern, .. }) in patterns.iter().enumerate() {
            let earlier_errors = walk.errors.len();
            let earlier_dangling_links = walk.dangling_links.len();
            let (own_files, matches): (Vec<_>, Vec<_>) = walk
                .expand(pattern)
                .into_iter()
                .partition(|found| excluded.contains(&found.real, &found.metadata));
            // Dangling links are reported by their own names, which says more than that nothing matches.
            let has_dangling_links = walk.dangling_links.len() > earlier_dangling_links;
            if matches.is_empty() && !has_dangling_links {
                let reason = match walk.errors.drain(earlier_errors..).next() {
                    Some((path, error)) => NoMatchReason::Unreadable(path, error),
                    None if own_files.is_empty() => NoMatchReason::NoSuchFile,
                    None => NoMatchReason::Excluded,
                };
                self.unmatched_patterns.push((index, reason));
            }
            for found in matches {
                if found.metadata.is_file() {
                    let FoundPath { name, entry, real, metadata } = found;
                    self.live_paths.extend([entry.clone(), real.clone()]);
                    self.add_file(real, &metadata).matches.push(MatchedPath { name, entry, pattern: index });
                } else {
                    self.pipes.push((found, index));
                }
            }
        }
    }

    /// Adds the files that no pattern matches but that may hold a generation: those with a known inode,
    /// at a former live path, or with a name that could be a rotated one.
    fn add_siblings(&mut self, logs: &[TailedLog], excluded: &ExcludedFiles, walk: &mut DirectoryWalk) {
        let matched_paths = self.live_paths.clone();
        let mut olddir_paths = HashSet::new();
        let mut known_inodes = HashSet::new();
        let mut known_paths = Vec::new();
        for log in logs {
            self.live_paths.extend(log.live_paths().map(Path::to_owned));
            olddir_paths.extend(log.olddir_paths());
            olddir_paths.extend(possible_olddir_paths(log, walk));
            for generation in log.generations() {
                if generation.presence() != Presence::Gone {
                    known_inodes.insert(generation.saved().stat.inode);
                    known_paths.push(&generation.saved().path);
                }
            }
        }
        let paths = self.live_paths.iter().chain(&olddir_paths).chain(known_paths);
        let directories: BTreeSet<_> = paths.filter_map(|path| path.parent()).map(Path::to_owned).collect();

        for directory in directories {
            for entry in walk.list(&directory).iter() {
                let path = directory.join(&entry.name);
                if matched_paths.contains(&path) {
                    continue;
                }
                let is_sibling = known_inodes.contains(&entry.inode)
                    || self.live_paths.contains(&path)
                    || rotation_name::possible_live_paths(&path)
                        .iter()
                        .any(|(live, _)| self.live_paths.contains(live) || olddir_paths.contains(live));
                if is_sibling
                    && let Ok(metadata) = path.symlink_metadata()
                    && metadata.is_file()
                    && !excluded.contains(&path, &metadata)
                {
                    self.add_file(path, &metadata);
                }
            }
        }
    }

    /// Returns the existing entry if the file has been listed under another name.
    fn add_file(&mut self, path: PathBuf, metadata: &Metadata) -> &mut ListedFile {
        let index = *self.by_inode.entry((metadata.dev(), metadata.ino())).or_insert(self.files.len());
        if index == self.files.len() {
            self.files.push(ListedFile {
                path,
                stat: FileStat::of(metadata),
                change_token: ChangeToken::of(metadata),
                matches: Vec::new(),
                live_of: None,
                rotated_from: None,
                owner: None,
                is_reserved: false,
            });
        }
        &mut self.files[index]
    }
}

/// Guesses at olddirs for a log whose live file has disappeared. For `logs/app.log`, this gives
/// `logs/DIRECTORY/app.log` for each subdirectory, unless that file exists and so is another log.
fn possible_olddir_paths(log: &TailedLog, walk: &mut DirectoryWalk) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for generation in log.generations() {
        let has_disappeared = matches!(generation.presence(), Presence::OpenOnly | Presence::Missing { .. });
        let last_path = generation.path();
        if !has_disappeared || !log.is_live_path(last_path) {
            continue;
        }
        let Some(directory) = last_path.parent() else { continue };
        let Some(name) = last_path.file_name() else { continue };
        let entries = walk.list(directory);
        for subdirectory in entries.iter().filter(|entry| entry.is_directory).take(limits::SUBDIRECTORIES) {
            let path = directory.join(&subdirectory.name).join(name);
            if !path.exists() {
                paths.push(path);
            }
        }
    }
    paths
}
