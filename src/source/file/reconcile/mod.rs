//! Matches the files in a listing with the known generations, to work out what each rotation did.
//!
//! A name only makes a file a candidate. The file holds a known generation if it has that generation's
//! bytes. The steps run in this order:
//!
//! 1. `by_name` gives each live name a log, and notes which log each rotated name seems to come from.
//! 2. `by_inode` finds the generations that are still in their files, whether or not those were renamed.
//! 3. `by_content` finds the others in copies and archives. What is still not found is missing or gone.
//! 4. `new_files` makes generations of the files that are left over, unless they are copies. `backup` finds
//!    the part of a new live file that was copied from the old one.
//!
//! `upgrade` adds to these steps once, for a log whose checkpoint an earlier release wrote.
//!
//! For example, errd was reading `app.log`, inode 7, when logrotate ran:
//!
//! | Mode | Files afterwards | The old generation | The new `app.log` |
//! | --- | --- | --- | --- |
//! | `create` | `app.log.1` (inode 7), `app.log` (8) | Found in step 2 | Added in step 4 |
//! | `copytruncate` | `app.log.1` (8), `app.log` (7) | Fails step 2, since inode 7 has other bytes. Found in step 3 | Added in step 4 |
//!
//! Throughout this module, `log` and `file` are indexes into [`Reconciler::logs`] and [`Reconciler::files`].

mod backup;
mod by_content;
mod by_inode;
mod by_name;
mod new_files;
mod upgrade;

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;

use super::context::ReadContext;
use super::discover::listing::ListedFile;
use super::discover::pattern::SourcePattern;
use super::state::{Generation, TailedLog};

pub struct Reconciler<'a> {
    pub logs: &'a mut Vec<TailedLog>,
    pub files: &'a mut [ListedFile],
    pub patterns: &'a [SourcePattern],
    /// The hashes of the patterns that an earlier rescan expanded, in this run or another.
    pub known_patterns: &'a BTreeSet<u64>,
    /// The id for the next new log or generation.
    pub next_id: &'a mut u64,
    pub context: &'a mut ReadContext,
}

/// The index of a log, and the index of a generation within it.
#[derive(Clone, Copy)]
struct GenerationIndex {
    log: usize,
    generation: usize,
}

/// A generation that was not found by its inode.
struct Unmatched {
    index: GenerationIndex,
    /// Its inode is still there, with other bytes.
    is_truncated: bool,
    /// A file that might hold it is half written or could not be read, so it is too early to call it gone.
    is_undecided: bool,
}

impl Reconciler<'_> {
    /// `live_paths` has every path that is or was a live name. New logs are added at the end of `logs`.
    pub fn run(mut self, live_paths: &HashSet<PathBuf>) {
        let first_new_log = self.logs.len();
        self.match_by_name(live_paths);
        self.remove_misread_archives();
        let mut unmatched = self.match_by_inode();
        self.match_by_content(&mut unmatched);
        for Unmatched { index, is_truncated, is_undecided } in unmatched {
            self.logs[index.log].on_not_found(index.generation, is_truncated, is_undecided, self.context);
        }
        self.apply_changed_patterns();
        self.add_new_files(first_new_log);
        self.finish_upgrades();
    }

    fn new_id(&mut self) -> u64 {
        let id = *self.next_id;
        *self.next_id += 1;
        id
    }

    fn generation(&self, index: GenerationIndex) -> &Generation {
        &self.logs[index.log].generations()[index.generation]
    }

    fn generations_where(&self, predicate: impl Fn(&Generation) -> bool) -> Vec<GenerationIndex> {
        let mut indexes = Vec::new();
        for (log, tailed) in self.logs.iter().enumerate() {
            for (position, generation) in tailed.generations().iter().enumerate() {
                if predicate(generation) {
                    indexes.push(GenerationIndex { log, generation: position });
                }
            }
        }
        indexes
    }

    /// Records that `file` holds a generation. A file holds at most one.
    fn assign(&mut self, index: GenerationIndex, file: usize) {
        self.files[file].owner = Some(index.log);
        let source = self.source_of(file);
        let log = &mut self.logs[index.log];
        log.set_source_if_none(source);
        log.found_at(index.generation, &self.files[file].path, self.files[file].stat);
    }

    /// The source of the first pattern that matches the file.
    fn source_of(&self, file: usize) -> Option<usize> {
        self.files[file].matches.first().map(|matched| self.patterns[matched.pattern].source)
    }

    /// Whether a pattern of this run matches the log's live name, or did when that last existed.
    fn is_followed(&self, log: usize) -> bool {
        let hash = self.logs[log].saved().pattern_hash;
        self.patterns.iter().any(|pattern| pattern.hash == hash)
    }
}
