//! Gives each live name a log, and each rotated name the log that it seems to belong to.

use std::collections::{HashMap, HashSet};
use std::iter::repeat;
use std::path::{Path, PathBuf};

use super::Reconciler;
use crate::source::file::census::{Naming, absolute};
use crate::source::file::checkpoint::{Home, SavedLog};
use crate::source::file::limits;
use crate::source::file::log::{TailedLog, Urgency};
use crate::source::file::names::{self, Kinship};

impl Reconciler<'_> {
    pub(super) fn attach(&mut self, homes: &HashSet<PathBuf>) {
        let sources: HashMap<_, _> =
            self.wanted.iter().rev().map(|wanted| (wanted.hash, wanted.source)).collect();
        for log in self.logs.iter_mut() {
            log.source = sources.get(&log.saved.pattern).copied();
            (log.live, log.obstacle, log.is_unsettled) = (None, None, false);
        }
        let is_live = |naming: &Naming| {
            let lives = names::live_paths(&naming.entry);
            !lives.iter().any(|(live, kinship)| *kinship == Kinship::Rotated && homes.contains(live))
        };
        let live_names =
            |file: usize| self.files[file].names.iter().enumerate().filter(|(_, naming)| is_live(naming));
        let lives: Vec<_> = (0..self.files.len())
            .flat_map(|file| live_names(file).map(move |(name, _)| (file, name)))
            .collect();

        // The same name comes before the same target, so that a second name for a file changes nothing.
        let by_path: HashMap<_, _> = self.logs.iter().map(|log| log.saved.path.clone()).zip(0..).collect();
        for &(file, name) in &lives {
            if let Some(&log) = by_path.get(&absolute(&self.files[file].names[name].name)) {
                self.make_live(file, name, log);
            }
        }
        let targets = self.logs.iter().enumerate().filter(|(_, log)| log.live.is_none());
        let by_target: HashMap<_, _> =
            targets.filter_map(|(index, log)| Some((log.homes().next_back()?.to_owned(), index))).collect();
        for &(file, name) in &lives {
            match by_target.get(&self.files[file].path) {
                Some(&log) => self.make_live(file, name, log),
                None => self.make_log(file, name),
            }
        }
        self.find_kin();
        for file in 0..self.files.len() {
            if self.files[file].kin.is_none() && !self.files[file].names.is_empty() {
                self.make_log(file, 0);
            }
        }
    }

    fn make_log(&mut self, file: usize, name: usize) {
        if self.files[file].live_of.is_none() {
            let saved =
                SavedLog { name: PathBuf::new(), path: PathBuf::new(), homes: Vec::new(), pattern: 0 };
            let log = TailedLog::new(self.new_id(), saved);
            self.logs.push(log);
            self.make_live(file, name, self.logs.len() - 1);
        }
    }

    fn make_live(&mut self, file: usize, name: usize, index: usize) {
        let (file, log) = (&mut self.files[file], &mut self.logs[index]);
        if file.live_of.is_some() || log.live.is_some() {
            return;
        }
        let Naming { name, entry, wanted } = &file.names[name];
        let mut homes = log.saved.homes.clone();
        for home in [entry, &file.path] {
            homes.retain(|Home(known)| known != home);
            homes.push(Home(home.clone()));
        }
        homes.drain(..homes.len().saturating_sub(1 + limits::LINK_TARGETS));
        let wanted = &self.wanted[*wanted];
        let saved = SavedLog { name: name.clone(), path: absolute(name), homes, pattern: wanted.hash };
        if saved.name != log.saved.name {
            log.withdraw(self.desk);
        }
        if saved != log.saved {
            (log.saved, log.is_dirty) = (saved, true);
            log.hasten(Urgency::Soon);
        }
        (log.live, log.source, file.live_of) = (Some(file.stamp), Some(wanted.source), Some(index));
    }

    fn find_kin(&mut self) {
        // Later entries win: a log that is at a path now, over one whose link used to lead there.
        let mut by_home: HashMap<&Path, usize> = HashMap::new();
        for (index, log) in self.logs.iter().enumerate() {
            by_home.extend(log.homes().map(|home| (home, index)));
        }
        by_home.extend(
            self.files
                .iter()
                .filter_map(|file| self.logs[file.live_of?].homes().next_back().zip(file.live_of)),
        );
        let annexes =
            self.logs.iter().zip(0..).flat_map(|(log, index)| log.annexes().into_iter().zip(repeat(index)));
        let by_annex: HashMap<_, _> = annexes.collect();
        for file in self.files.iter_mut() {
            // A file that a pattern matches in an annex has a log of its own.
            let log_of =
                |live: &Path| by_home.get(live).or(by_annex.get(live).filter(|_| file.names.is_empty()));
            // Where a link used to lead is as good as a rotated name.
            let former_target = file.live_of.is_none().then(|| (file.path.clone(), Kinship::Rotated));
            let lives = names::live_paths(&file.path).into_iter().rev().chain(former_target);
            let kin = lives.filter_map(|(live, kinship)| Some((*log_of(&live)?, kinship)));
            file.kin = kin.filter(|&(log, _)| file.live_of != Some(log)).max_by_key(|&(_, kinship)| kinship);
        }
    }
}
