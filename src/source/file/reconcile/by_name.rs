//! Step 1: gives each live name a log, and notes which log each rotated name seems to come from.
//!
//! With the pattern `logs/*`:
//!
//! | File | `live_of` | `rotated_from` |
//! | --- | --- | --- |
//! | `app.log` | Its own log | |
//! | `app.log.1` | | The log of `app.log` |
//! | `app-1.log` | Its own log, since the name is not clearly a rotated one | The log of `app.log`, as a weak match |
//! | `other.log.1`, with no `other.log` | Its own log | |

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::Reconciler;
use crate::source::file::discover::listing::{MatchedPath, RotatedFrom};
use crate::source::file::discover::pattern::absolute;
use crate::source::file::discover::rotation_name::{self, NameMatch};
use crate::source::file::state::{LiveFile, TailedLog};

/// The index of a file, and the index of one of its matched paths.
#[derive(Clone, Copy)]
struct MatchIndex {
    file: usize,
    matched: usize,
}

impl Reconciler<'_> {
    pub(super) fn match_by_name(&mut self, live_paths: &HashSet<PathBuf>) {
        // If several sources have the same pattern, the first one applies.
        let mut source_by_pattern = HashMap::new();
        for pattern in self.patterns {
            source_by_pattern.entry(pattern.hash).or_insert(pattern.source);
        }
        for log in self.logs.iter_mut() {
            log.begin_rescan(source_by_pattern.get(&log.saved().pattern_hash).copied());
        }
        // Logs are matched by name before they are matched by target, so that adding a second name for a
        // file, such as a link, does not rename its log.
        let live_names = self.live_names(live_paths);
        self.match_known_names(&live_names);
        self.match_targets_or_create(&live_names);
        self.link_rotated_names();
        // A file that a pattern matches must be read by some log, even if its name looks rotated.
        for file in 0..self.files.len() {
            if self.files[file].rotated_from.is_none() && self.files[file].is_matched() {
                self.create_log(MatchIndex { file, matched: 0 });
            }
        }
    }

    /// The matched paths that are not clearly a rotated name of some live path.
    fn live_names(&self, live_paths: &HashSet<PathBuf>) -> Vec<MatchIndex> {
        let is_rotated = |path: &MatchedPath| {
            rotation_name::possible_live_paths(&path.entry)
                .iter()
                .any(|(live, name_match)| *name_match == NameMatch::Rotated && live_paths.contains(live))
        };
        let mut names = Vec::new();
        for (file, listed) in self.files.iter().enumerate() {
            for (matched, path) in listed.matches.iter().enumerate() {
                if !is_rotated(path) {
                    names.push(MatchIndex { file, matched });
                }
            }
        }
        names
    }

    /// Gives each name to the log that had that name before.
    fn match_known_names(&mut self, live_names: &[MatchIndex]) {
        let by_path: HashMap<_, _> = self.logs.iter().map(|log| log.saved().path.clone()).zip(0..).collect();
        for &name in live_names {
            let path = absolute(&self.files[name.file].matches[name.matched].name);
            if let Some(&log) = by_path.get(&path) {
                self.set_live_file(log, name);
            }
        }
    }

    /// Gives each remaining name to the log whose live file last had the same real path, or to a new log.
    fn match_targets_or_create(&mut self, live_names: &[MatchIndex]) {
        let mut by_target = HashMap::new();
        for (index, log) in self.logs.iter().enumerate() {
            if !log.has_live_file()
                && let Some(target) = log.latest_live_path()
            {
                by_target.insert(target.to_owned(), index);
            }
        }
        for &name in live_names {
            match by_target.get(&self.files[name.file].path) {
                Some(&log) => self.set_live_file(log, name),
                None => self.create_log(name),
            }
        }
    }

    /// Does nothing if the file is already the live file of a log.
    fn create_log(&mut self, name: MatchIndex) {
        if self.files[name.file].live_of.is_none() {
            let log = TailedLog::new(self.new_id());
            self.logs.push(log);
            self.set_live_file(self.logs.len() - 1, name);
        }
    }

    /// Pairs a log with a file, unless either has been paired already.
    fn set_live_file(&mut self, log: usize, name: MatchIndex) {
        let file = &mut self.files[name.file];
        if file.live_of.is_some() || self.logs[log].has_live_file() {
            return;
        }
        file.live_of = Some(log);
        let matched = &file.matches[name.matched];
        let live_file = LiveFile {
            name: &matched.name,
            entry: &matched.entry,
            real: &file.path,
            stat: file.stat,
            pattern: &self.patterns[matched.pattern],
        };
        self.logs[log].set_live_file(live_file, &self.context.health);
    }

    /// Sets each file's `rotated_from` to the log that its name fits best.
    fn link_rotated_names(&mut self) {
        let mut by_live_path: HashMap<&Path, usize> = HashMap::new();
        let mut by_olddir_path: HashMap<PathBuf, usize> = HashMap::new();
        for (index, log) in self.logs.iter().enumerate() {
            by_live_path.extend(log.live_paths().map(|path| (path, index)));
            by_olddir_path.extend(log.olddir_paths().into_iter().map(|path| (path, index)));
        }
        // A log whose live file is at a path replaces one whose link only pointed there in the past.
        for log in self.files.iter().filter_map(|file| file.live_of) {
            if let Some(path) = self.logs[log].latest_live_path() {
                by_live_path.insert(path, log);
            }
        }

        for file in self.files.iter_mut() {
            // The last of equally good matches wins, so this order prefers the shortest live name.
            let mut possible = rotation_name::possible_live_paths(&file.path);
            possible.reverse();
            if file.live_of.is_none() {
                // A former target of a log's link counts as a rotated file of that log.
                possible.push((file.path.clone(), NameMatch::Rotated));
            }
            let mut fitting = Vec::new();
            for (live, name_match) in possible {
                let mut log = by_live_path.get(live.as_path()).copied();
                // A file in an olddir that a pattern matches gets a log of its own instead.
                if log.is_none() && !file.is_matched() {
                    log = by_olddir_path.get(&live).copied();
                }
                if let Some(log) = log
                    && file.live_of != Some(log)
                {
                    fitting.push(RotatedFrom { log, name_match });
                }
            }
            file.rotated_from = fitting.into_iter().max_by_key(|from| from.name_match);
        }
    }
}
