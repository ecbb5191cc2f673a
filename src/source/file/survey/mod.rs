//! Works out what became of each known generation, and which files are new.
//!
//! Names only nominate: a file is a known generation if it has that generation's bytes. The steps are to
//! give each live name a log (`attach`), to find each generation's file (`claim`), and to make generations
//! of the files that are left, unless they are copies (`adopt`).

mod adopt;
mod attach;
mod claim;

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;

use super::census::{Sighting, Wanted};
use super::desk::Desk;
use super::generation::Generation;
use super::log::Log;

pub struct Survey<'a> {
    pub logs: &'a mut Vec<Log>,
    pub files: &'a mut [Sighting],
    pub wanted: &'a [Wanted],
    /// The hashes of the patterns that were expanded before.
    pub known_patterns: &'a BTreeSet<u64>,
    pub next_id: &'a mut u64,
    pub desk: &'a mut Desk,
}

/// A log, and one of its generations, by index.
type At = (usize, usize);

impl Survey<'_> {
    /// New logs are added at the end.
    pub fn run(mut self, homes: &HashSet<PathBuf>) {
        let known_logs = self.logs.len();
        self.attach(homes);
        self.claim();
        self.adopt(known_logs);
    }

    fn new_id(&mut self) -> u64 {
        *self.next_id += 1;
        *self.next_id - 1
    }

    fn generation(&mut self, (log, index): At) -> &mut Generation {
        &mut self.logs[log].generations[index]
    }

    fn generations_where(&self, holds: impl Fn(&Generation) -> bool) -> Vec<At> {
        let mut places = Vec::new();
        for (log, Log { generations, .. }) in self.logs.iter().enumerate() {
            places.extend(
                (0..generations.len()).filter(|&index| holds(&generations[index])).map(|index| (log, index)),
            );
        }
        places
    }

    /// Whether a file's name allows it to be a later form of this generation.
    fn could_hold(&self, file: usize, (log, index): At) -> bool {
        let log = &self.logs[log];
        let mut homes = log.homes().chain([log.generations[index].saved.path.as_path()]);
        homes.any(|home| super::names::could_succeed(home, &self.files[file].path))
    }

    /// Whether a pattern of this run matches the log's live name, or did when that last existed.
    fn is_followed(&self, log: usize) -> bool {
        self.wanted.iter().any(|wanted| wanted.hash == self.logs[log].saved.pattern)
    }
}
