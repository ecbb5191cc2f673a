//! Works out what became of each known generation, and which files are new.
//!
//! Names only nominate: a file is a known generation if it has that generation's bytes. The steps are to
//! give each live name a log (`attach`), to find each generation's file by inode (`claim`) or else by
//! content (`trace`), and to make generations of the files that are left, unless they are copies (`adopt`).

mod adopt;
mod attach;
mod claim;
mod trace;

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;

use super::census::{Sighting, Wanted};
use super::desk::ReadContext;
use super::generation::Generation;
use super::log::TailedLog;

pub struct Reconciler<'a> {
    pub logs: &'a mut Vec<TailedLog>,
    pub files: &'a mut [Sighting],
    pub wanted: &'a [Wanted],
    /// The hashes of the patterns that were expanded before.
    pub known_patterns: &'a BTreeSet<u64>,
    pub next_id: &'a mut u64,
    pub desk: &'a mut ReadContext,
}

/// A log, and one of its generations, by index.
type GenerationIndex = (usize, usize);

/// A generation that is not in the file where it was.
struct Stray {
    at: GenerationIndex,
    /// That file is still there, with other bytes.
    is_truncated: bool,
    /// A file that might hold it is half written, or could not be read.
    is_in_doubt: bool,
}

impl Reconciler<'_> {
    /// New logs are added at the end.
    pub fn run(mut self, homes: &HashSet<PathBuf>) {
        let known_logs = self.logs.len();
        self.attach(homes);
        let mut strays = self.claim_by_inode();
        self.trace(&mut strays);
        strays.iter().for_each(|stray| self.give_up(stray));
        self.hand_to_new_names();
        self.adopt(known_logs);
    }

    fn new_id(&mut self) -> u64 {
        *self.next_id += 1;
        *self.next_id - 1
    }

    fn generation(&mut self, (log, index): GenerationIndex) -> &mut Generation {
        &mut self.logs[log].generations[index]
    }

    fn generations_where(&self, holds: impl Fn(&Generation) -> bool) -> Vec<GenerationIndex> {
        let mut places = Vec::new();
        for (log, TailedLog { generations, .. }) in self.logs.iter().enumerate() {
            places.extend(
                (0..generations.len()).filter(|&index| holds(&generations[index])).map(|index| (log, index)),
            );
        }
        places
    }

    /// Whether a pattern of this run matches the log's live name, or did when that last existed.
    fn is_followed(&self, log: usize) -> bool {
        self.wanted.iter().any(|wanted| wanted.hash == self.logs[log].saved.pattern)
    }
}
