//! Step 4: makes a generation of each file that holds none, unless it is only a copy of another file.
//!
//! Reading a copy would store its envelopes twice. If `app.log` has the lines A, B and C:
//!
//! | New file | Its lines | Result |
//! | --- | --- | --- |
//! | `app.log.1` | A B | A copy, perhaps still being written. It is skipped while `app.log` starts with those lines |
//! | `app.log.1` | X Y | A generation that was rotated between two rescans. It is read |
//! | `other.log`, matched by a pattern | A B C | Read, since the names are unrelated |

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::path::{Path, PathBuf};

use super::{GenerationIndex, Reconciler};
use crate::source::file::content::{Content, FileStat, is_moved, is_out_of_resources};
use crate::source::file::discover::listing::ListedFile;
use crate::source::file::discover::rotation_name::{self, NameMatch};
use crate::source::file::fingerprint::{Fingerprint, FingerprintMatch};
use crate::source::file::limits;
use crate::source::file::state::{FlushPolicy, Generation, Presence};

/// What a new file could be a copy of.
#[derive(Default)]
struct Originals {
    /// Every listed file, by its path.
    file_by_path: HashMap<PathBuf, usize>,
    live_file_by_log: HashMap<usize, usize>,
    /// For each file, the `OpenOnly` generations that its name fits.
    open_only_by_file: HashMap<usize, Vec<GenerationIndex>>,
}

impl Reconciler<'_> {
    /// Deals with known files that this run's patterns match differently from an earlier run's.
    ///
    /// - A preexisting generation that a pattern now matches is removed, so that it is read as a new file.
    ///   This happens when `errd run app.log` is followed by `errd run 'app.log*'`.
    /// - A generation whose log is not followed any more moves, with its offset, to the log that now names
    ///   its file. This happens when `errd run a/x.log` is followed by `mv a c` and `errd run c`.
    pub(super) fn apply_changed_patterns(&mut self) {
        let mut is_followed_by_log = HashMap::new();
        for file in 0..self.files.len() {
            let listed = &self.files[file];
            let Some(owner) = listed.owner else { continue };
            if !listed.is_matched() {
                continue;
            }
            let generations = self.logs[owner].generations();
            let is_in_file = |generation: &Generation| {
                generation.presence() == Presence::AtPath && generation.path() == listed.path
            };
            let Some(index) = generations.iter().position(is_in_file) else { continue };

            let saved = generations[index].saved();
            if saved.is_preexisting && !saved.additions.predates_upgrade {
                self.logs[owner].remove_generation(index);
                self.files[file].owner = None;
            } else if let Some(new_owner) = listed.log_by_name()
                && new_owner != owner
                && !*is_followed_by_log.entry(owner).or_insert_with(|| self.is_followed(owner))
            {
                // Both checkpoints change in one batch, so that a crash leaves the generation in exactly one log.
                let generation = self.logs[owner].remove_generation(index);
                self.logs[new_owner].add_generation(generation, FlushPolicy::WithBatch);
                self.files[file].owner = Some(new_owner);
            }
        }
    }

    /// The logs from `first_new_log` on were created by this rescan.
    pub(super) fn add_new_files(&mut self, first_new_log: usize) {
        let mut files_by_log: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (file, listed) in self.files.iter().enumerate() {
            if let Some(log) = self.log_for_new_file(listed) {
                files_by_log.entry(log).or_default().push(file);
            }
        }
        let originals = self.originals();
        for (log, mut files) in files_by_log {
            self.sort_oldest_first(log, &mut files);
            files.retain(|&file| match self.is_copy(file, &originals) {
                Ok(is_copy) => !is_copy,
                Err(error) => {
                    self.logs[log].on_open_error(&self.files[file].path, error);
                    false
                }
            });
            // A copy is recognised by comparing it with its original. If that was truncated or moved during
            // this rescan, a copy may have passed for a new file, so nothing is added until the next rescan.
            if files.iter().any(|&file| self.files[file].rotated_from.is_some()) {
                let original = self.files[files[0]].rotated_from.map_or(log, |from| from.log);
                if self.logs[original].has_live_file_changed() || self.logs[original].needs_rescan() {
                    self.logs[log].request_rescan();
                }
            }
            let is_new_pattern = !self.known_patterns.contains(&self.logs[log].saved().pattern_hash);
            let is_first_rescan = log >= first_new_log && is_new_pattern;
            for file in files {
                let listed = &self.files[file];
                let is_old = is_first_rescan || self.is_old_file_in_olddir(log, listed);
                let is_preexisting = is_old && !listed.is_matched();
                self.add_generation(log, file, is_preexisting);
            }
        }
    }

    /// The log that should read a file, or `None` if the file has an owner or is to be ignored.
    fn log_for_new_file(&self, file: &ListedFile) -> Option<usize> {
        if file.owner.is_some() || file.is_reserved {
            return None;
        }
        // A live file is opened even if it is empty, to learn whether it can be read.
        if file.live_of.is_some() {
            return file.live_of;
        }
        if file.stat.size == 0 || rotation_name::has_unsupported_suffix(&file.path) {
            return None;
        }
        let from = file.rotated_from?;
        if file.is_matched() {
            return Some(from.log);
        }
        // An uncertain name such as `app-2.log` is trusted once the log has rotated to one like it, `app-1.log`.
        let log = &self.logs[from.log];
        let has_similar_name = |known: &Generation| {
            known.presence() == Presence::AtPath
                && !log.is_live(known)
                && rotation_name::is_same_scheme(known.path(), &file.path)
                && known.saved().stat.modified <= file.stat.modified
        };
        let is_rotated =
            from.name_match == NameMatch::Rotated || log.generations().iter().any(has_similar_name);
        (is_rotated && self.is_followed(from.log)).then_some(from.log)
    }

    fn originals(&self) -> Originals {
        let mut originals = Originals::default();
        for (file, listed) in self.files.iter().enumerate() {
            originals.file_by_path.insert(listed.path.clone(), file);
            if let Some(log) = listed.live_of {
                originals.live_file_by_log.insert(log, file);
            }
        }
        let candidate_index = self.candidate_index();
        for index in self.generations_where(|generation| generation.presence() == Presence::OpenOnly) {
            for file in self.candidates(index, &candidate_index) {
                originals.open_only_by_file.entry(file).or_default().push(index);
            }
        }
        originals
    }

    /// Rotated names come first, then former targets of the log's link, then the live file.
    fn sort_oldest_first(&self, log: usize, files: &mut [usize]) {
        files.sort_by_cached_key(|&file| {
            let file = &self.files[file];
            let is_live = file.live_of.is_some();
            let is_former_target = self.logs[log].is_live_path(&file.path);
            (is_live, is_former_target, rotation_name::age_order(&file.path, file.stat.modified))
        });
    }

    /// An olddir is only discovered at the first rotation into it, so its preexisting files turn up late.
    /// They are the ones that are older than everything that errd has read of the log.
    fn is_old_file_in_olddir(&self, log: usize, file: &ListedFile) -> bool {
        let log = &self.logs[log];
        let earliest_write = log
            .generations()
            .iter()
            .map(Generation::saved)
            .filter(|saved| !saved.is_preexisting)
            .map(|saved| saved.last_write)
            .min();
        !log.is_beside_live_path(&file.path) && earliest_write.is_some_and(|time| file.stat.modified < time)
    }

    /// Whether a file's bytes are the start of a file that it could have been copied from.
    fn is_copy(&mut self, file: usize, originals: &Originals) -> io::Result<bool> {
        let open_only = originals.open_only_by_file.get(&file).map(Vec::as_slice).unwrap_or_default();
        let file = &self.files[file];
        let rotated_from = file.likely_rotated_from();
        if rotated_from.is_none() && open_only.is_empty() {
            return Ok(false);
        }
        let mut copy = PossibleCopy::new(Content::open(&file.path, &file.stat)?)?;

        // An archive beside the file that it is being made from.
        if let Some(plain_path) = rotation_name::without_compression(&file.path)
            && let Some(&plain) = originals.file_by_path.get(plain_path)
        {
            let plain = &self.files[plain];
            if copy.has_same_head(&mut Content::open(&plain.path, &plain.stat)?)? {
                return Ok(true);
            }
        }

        // A copy of a deleted file that errd still has open.
        for index in open_only {
            if file.live_of == Some(index.log) {
                continue;
            }
            let log = &mut self.logs[index.log];
            let original = &log.generations()[index.generation];
            // A shorter file that was written after the deletion is a new generation with the same banner.
            let is_shorter = !copy.content.is_archive() && file.stat.size < original.saved().stat.size;
            if is_shorter && original.was_deleted_by(file.stat.modified) {
                continue;
            }
            if log.with_content(index.generation, |original| copy.has_same_head(original))? {
                return Ok(true);
            }
        }

        // A copy of the live file. A file from before the live one was created cannot be that.
        let Some(log) = rotated_from else { return Ok(false) };
        if let Some(&live) = originals.live_file_by_log.get(&log) {
            let live = &self.files[live];
            let is_new_enough = live.stat.created.is_none_or(|created| file.stat.begun_by() >= created);
            if is_new_enough
                && let Some(fingerprint) = copy.fingerprint_if_prefix_of(&live.path, &live.stat)?
            {
                self.logs[log].record_copy_of_live_file(fingerprint);
                return Ok(true);
            }
        }

        // A backup of a generation that has since grown and been rotated.
        for generation in self.logs[log].generations() {
            let saved = generation.saved();
            if generation.presence() == Presence::AtPath
                && !saved.is_preexisting
                && file.stat.modified < saved.last_write
                && saved.fingerprint.head.compare(&copy.head) != FingerprintMatch::Different
                && copy.fingerprint_if_prefix_of(&saved.path, &saved.stat)?.is_some()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns `None` if the file is empty.
    fn new_generation(
        &self,
        id: u64,
        log: usize,
        file: usize,
        is_skipped: bool,
    ) -> io::Result<Option<Generation>> {
        let listed = &self.files[file];
        let generation = Generation::from_new_file(id, &listed.path, listed.stat, is_skipped, self.context)?;
        let Some(mut generation) = generation else { return Ok(None) };
        if !is_skipped && !generation.saved().is_archive {
            let copied = self.length_copied_from_backup(log, file)?;
            if copied > 0 {
                generation.skip_copied_bytes(copied)?;
            }
        }
        Ok(Some(generation))
    }

    fn add_generation(&mut self, log: usize, file: usize, is_preexisting: bool) {
        // One of the log's generations is unaccounted for, and this file may turn out to hold it.
        if self.logs[log].needs_rescan() {
            return;
        }
        let id = self.new_id();
        let source = self.source_of(file);
        self.logs[log].set_source_if_none(source);
        let predates_upgrade = self.predates_upgrade(&self.files[file]);
        let is_skipped = is_preexisting || predates_upgrade;
        let generation = self.new_generation(id, log, file, is_skipped);
        let file = &mut self.files[file];
        match generation {
            Ok(Some(mut generation)) => {
                if predates_upgrade {
                    generation.mark_as_predating_upgrade();
                    tracing::info!(
                        "skipping {}, since an earlier errd may have stored its envelopes before it was compressed; `errd check` shows them",
                        self.context.health.shown(&file.path.to_string_lossy())
                    );
                }
                file.owner = Some(log);
                self.logs[log].add_generation(generation, FlushPolicy::Soon);
            }
            Ok(None) => {}
            Err(error) => self.logs[log].on_open_error(&file.path, error),
        }
    }
}

/// An open file that may be a copy of another.
struct PossibleCopy {
    content: Content,
    /// Its first bytes, up to [`limits::HEAD_BYTES`].
    head: Vec<u8>,
}

impl PossibleCopy {
    fn new(mut content: Content) -> io::Result<Self> {
        Ok(Self { head: content.bytes_at(0, limits::HEAD_BYTES)?, content })
    }

    /// Compares only the heads. That is enough for an original that is about to disappear, since the file
    /// is then examined again, and it avoids decompressing a whole archive each time that it grows.
    fn has_same_head(&self, original: &mut Content) -> io::Result<bool> {
        Ok(original.bytes_at(0, self.head.len())? == self.head)
    }

    /// Returns its fingerprint if the file at `path` starts with all of its bytes.
    fn fingerprint_if_prefix_of(&mut self, path: &Path, stat: &FileStat) -> io::Result<Option<Fingerprint>> {
        let mut original = match Content::open(path, stat) {
            Ok(original) => original,
            Err(error) if is_moved(&error) || is_out_of_resources(&error) => return Err(error),
            // An unreadable original must not stop this file from being read.
            Err(_) => return Ok(None),
        };
        if !self.has_same_head(&mut original)? {
            return Ok(None);
        }
        let whole = Fingerprint::of_whole(&mut self.content)?;
        let mut is_prefix = whole.compare(&mut original)?.is_same();
        // Two runs of a job may differ only between the parts that a fingerprint covers.
        let has_uncovered_bytes = whole.offset > (limits::HEAD_BYTES + limits::TAIL_BYTES) as u64;
        if is_prefix && has_uncovered_bytes && whole.offset <= limits::FULL_COMPARISON_BYTES {
            is_prefix = self.content.common_length(&mut original)? >= whole.offset;
        }
        Ok(is_prefix.then_some(whole))
    }
}
