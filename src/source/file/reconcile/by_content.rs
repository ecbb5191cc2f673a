//! Step 3 of a rescan: finds a generation that has left its file in the copy or the archive that now holds it.
//!
//! A generation is what a log held between two rotations. Files that were only renamed have already been
//! matched by inode. A file's owner is the log that has a generation in it.
//!
//! The candidates are the files without an owner whose names fit. Four tests are tried on them, in this
//! order. In the examples, errd has read the lines A and B from `app.log`:
//!
//! | Test | Candidate | Its lines | Cause |
//! | --- | --- | --- | --- |
//! | `test_certain_copy` | `app.log.1.gz` | A B, or A B C if A B is too long to be a banner | copytruncate or compression |
//! | `test_grown_copy` | `app.log.1` | A B C, where A B could be a banner | The same, after a write that errd has not read |
//! | `test_replacement` | `app.log`, a new inode | A B C | rsync, an editor or a restore |
//! | `test_early_copy` | `app.log.1` | A | B was written between copytruncate's copy and its truncation |
//!
//! The difficulty is the banner: the text that a program prints at every start. A generation of which only
//! the banner was read matches the start of every other generation, so the strongest matches go first.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::io;
use std::path::PathBuf;

use super::{GenerationIndex, Reconciler, Unmatched};
use crate::source::file::compression::DecodeError;
use crate::source::file::content::{Content, is_moved, is_out_of_resources};
use crate::source::file::discover::rotation_name::{self, NameMatch};
use crate::source::file::fingerprint::{Fingerprint, FingerprintMatch};
use crate::source::file::limits;
use crate::source::file::state::{Generation, Presence};

/// The result of testing one file for one generation.
enum ContentMatch {
    Unrelated,
    /// The file holds the generation.
    Found(Content),
    /// The file holds all but the last bytes that errd read, and has this fingerprint.
    EarlyCopy(Content, Fingerprint),
    /// The file is an archive that matches so far, and may still be being written.
    Undecided,
}

type ContentTest<'a> = fn(&mut Reconciler<'a>, &Unmatched, usize) -> io::Result<ContentMatch>;

/// The files that have no owner, under each name that they could have had before.
#[derive(Default)]
pub(super) struct CandidateIndex {
    /// `logs/app.log.1` is listed under `logs/app.log`, `logs/app` and its own path, among others.
    by_former_path: HashMap<PathBuf, Vec<usize>>,
    /// Rotated names with no live file beside them, as in logrotate's `olddir`.
    /// `logs/old/app.log.1` is listed under `app.log`.
    by_former_name: HashMap<OsString, Vec<usize>>,
}

impl<'a> Reconciler<'a> {
    /// Removes from `unmatched` the generations that it finds.
    pub(super) fn match_by_content(&mut self, unmatched: &mut Vec<Unmatched>) {
        if unmatched.is_empty() {
            return;
        }
        // Longer generations choose first, then newer ones. Those that are already gone choose last.
        unmatched.sort_by_key(|entry| {
            let generation = self.generation(entry.index);
            let is_gone = generation.presence() == Presence::Gone;
            let length = generation.file_fingerprint().known_length();
            (is_gone, Reverse(length), Reverse(entry.index.generation))
        });
        let candidate_index = self.candidate_index();
        // Every generation gets its certain copy before any may take a file on weaker evidence.
        unmatched.retain_mut(|entry| {
            let files = self.candidates(entry.index, &candidate_index);
            let is_found = self.find_among(&files, entry, Self::test_certain_copy);
            !is_found
        });
        unmatched.retain_mut(|entry| {
            let files = self.candidates(entry.index, &candidate_index);
            let is_found = self.find_among(&files, entry, Self::test_grown_copy)
                || self.find_among(&files, entry, Self::test_replacement)
                || self.find_among(&self.early_copy_order(files, entry.index), entry, Self::test_early_copy);
            !is_found
        });
    }

    pub(super) fn candidate_index(&self) -> CandidateIndex {
        let rotated_paths: HashSet<_> =
            self.files.iter().filter(|file| file.live_of.is_none()).map(|file| file.path.as_path()).collect();
        let mut candidates = CandidateIndex::default();
        for (index, file) in self.files.iter().enumerate() {
            let is_unsupported = file.live_of.is_none() && rotation_name::has_unsupported_suffix(&file.path);
            // `app.log.1.gz` is ignored while `app.log.1` exists, since the compressor may still be writing it.
            let has_original = rotation_name::without_compression(&file.path)
                .is_some_and(|plain| rotated_paths.contains(plain));
            if file.owner.is_some() || file.stat.size == 0 || is_unsupported || has_original {
                continue;
            }
            candidates.by_former_path.entry(file.path.clone()).or_default().push(index);
            for (live, name_match) in rotation_name::possible_live_paths(&file.path) {
                if name_match == NameMatch::Rotated && file.likely_rotated_from().is_none() {
                    let name = live.file_name().unwrap_or_default().to_owned();
                    candidates.by_former_name.entry(name).or_default().push(index);
                }
                candidates.by_former_path.entry(live).or_default().push(index);
            }
        }
        candidates
    }

    /// The files without an owner whose names allow them to hold a generation, oldest first.
    pub(super) fn candidates(&self, index: GenerationIndex, candidates: &CandidateIndex) -> Vec<usize> {
        let log = &self.logs[index.log];
        let last_path = self.generation(index).path();
        let olddir_paths = log.olddir_paths();
        let former_paths =
            log.live_paths().chain(olddir_paths.iter().map(PathBuf::as_path)).chain([last_path]);

        let mut files: Vec<usize> = Vec::new();
        for former in former_paths {
            if let Some(found) = candidates.by_former_path.get(former) {
                files.extend(found);
            }
            if let Some(found) = former.file_name().and_then(|name| candidates.by_former_name.get(name)) {
                files.extend(found);
            }
        }
        // `app.log.1` may become `app.log.2.gz` even though no `app.log` is known.
        if let Some(live) = rotation_name::without_counter(last_path)
            && let Some(found) = candidates.by_former_path.get(&live)
        {
            files.extend(
                found
                    .iter()
                    .filter(|&&file| rotation_name::without_compression(&self.files[file].path).is_some()),
            );
        }
        // Rotation only moves a generation to older names: `app.log.2` never becomes `app.log.1`.
        files.retain(|&file| {
            let file = &self.files[file];
            file.owner.is_none() && !rotation_name::is_newer(&file.path, last_path)
        });
        files.sort_by_cached_key(|&file| {
            let listed = &self.files[file];
            (rotation_name::age_order(&listed.path, listed.stat.modified), file)
        });
        files.dedup();
        files
    }

    /// Orders the candidates for an early copy, since any file that holds only the banner would pass that
    /// test. A file that existed at the generation's last write cannot be a later generation, so the newest
    /// such file is the best guess. Files that were begun afterwards follow, oldest first.
    fn early_copy_order(&self, oldest_first: Vec<usize>, index: GenerationIndex) -> Vec<usize> {
        let last_write = self.generation(index).last_read_write();
        let (earlier, later): (Vec<_>, Vec<_>) =
            oldest_first.into_iter().partition(|&file| self.files[file].stat.begun_by() <= last_write);
        earlier.into_iter().rev().chain(later).collect()
    }

    /// Moves the generation to the first of `files` that passes `test`. Returns whether one did.
    fn find_among(&mut self, files: &[usize], unmatched: &mut Unmatched, test: ContentTest<'a>) -> bool {
        for &file in files {
            match test(self, unmatched, file) {
                Ok(ContentMatch::Unrelated) => {}
                Ok(ContentMatch::Found(content)) => {
                    self.move_to(unmatched.index, file, content, None);
                    return true;
                }
                Ok(ContentMatch::EarlyCopy(content, fingerprint)) => {
                    self.move_to(unmatched.index, file, content, Some(fingerprint));
                    return true;
                }
                Ok(ContentMatch::Undecided) => {
                    // This keeps the file from being read as a new log. Other candidates are still tried.
                    unmatched.is_undecided = true;
                    self.files[file].is_reserved = true;
                }
                // errd will never be able to compare this file, so there is nothing to wait for.
                Err(error) if DecodeError::of(&error).is_some() => {}
                Err(error) => {
                    // The file may be the right one, so the generation is not given up in this rescan.
                    unmatched.is_undecided = true;
                    if is_moved(&error) || is_out_of_resources(&error) {
                        self.request_rescans(unmatched.index.log, file);
                    }
                }
            }
        }
        false
    }

    /// A candidate could not be compared this time, so every log that might take it waits for the next rescan.
    fn request_rescans(&mut self, searching_log: usize, file: usize) {
        let file = &self.files[file];
        let logs = [Some(searching_log), file.live_of, file.rotated_from.map(|from| from.log)];
        for log in logs.into_iter().flatten() {
            self.logs[log].request_rescan();
        }
    }

    fn move_to(
        &mut self,
        index: GenerationIndex,
        file: usize,
        content: Content,
        early_copy: Option<Fingerprint>,
    ) {
        let stat = self.files[file].stat;
        self.logs[index.log].switch_to_copy(
            index.generation,
            stat,
            content,
            early_copy,
            &self.context.fd_budget,
        );
        self.assign(index, file);
    }

    /// A copy or an archive under a rotated name that has the known bytes. If those could be just a banner,
    /// it must have nothing after them.
    fn test_certain_copy(&mut self, unmatched: &Unmatched, file: usize) -> io::Result<ContentMatch> {
        let ContentMatch::Found(mut content) = self.test_rotated_copy(unmatched, file)? else {
            return Ok(ContentMatch::Unrelated);
        };
        let generation = self.generation(unmatched.index);
        if generation.saved().is_in_early_copy || could_be_banner(generation) {
            let length = generation.file_fingerprint().known_length();
            let ends_there = content.bytes_at(length, 1)?.is_empty() && !content.is_incomplete();
            if !ends_there {
                return Ok(ContentMatch::Unrelated);
            }
        }
        Ok(ContentMatch::Found(content))
    }

    /// The same with more bytes after the known ones, for the short generations that the first test refuses.
    /// An early copy is never written to, so it cannot have grown.
    fn test_grown_copy(&mut self, unmatched: &Unmatched, file: usize) -> io::Result<ContentMatch> {
        let generation = self.generation(unmatched.index);
        if generation.saved().is_in_early_copy || !could_be_banner(generation) {
            return Ok(ContentMatch::Unrelated);
        }
        // At an upgrade, the log's old archives have no owners yet, and each of them may start with the banner.
        let is_older = self.files[file].stat.was_modified_before(generation.saved().last_write);
        if is_older && self.logs[unmatched.index.log].awaits_upgrade() {
            return Ok(ContentMatch::Unrelated);
        }
        self.test_rotated_copy(unmatched, file)
    }

    /// What the first two tests share: a file under a rotated name that starts with the known bytes.
    fn test_rotated_copy(&self, unmatched: &Unmatched, file: usize) -> io::Result<ContentMatch> {
        if !self.may_be_rotated_copy(unmatched.index, file) {
            return Ok(ContentMatch::Unrelated);
        }
        let generation = self.generation(unmatched.index);
        let saved = generation.saved();
        let file = &self.files[file];
        let is_plausible = if file.stat.is_same_version(&saved.stat) {
            true
        } else if saved.is_archive {
            // An archive is the last form that a generation takes, unless it is restored or decompressed.
            file.stat.size == saved.stat.size
                || rotation_name::without_compression(&saved.path) == Some(&file.path)
        } else {
            !self.is_long_gone(generation)
        };
        if !is_plausible {
            return Ok(ContentMatch::Unrelated);
        }
        let mut content = Content::open(&file.path, &file.stat)?;
        let comparison = generation.compare_with(&mut content)?;
        Ok(found_if_same(comparison, content))
    }

    /// A new file that starts with the known bytes, under the same live name, as an editor, rsync, a restore
    /// or gunzip leaves it. A small file of the same size is taken for a second run of the job that printed
    /// the same error, and does not pass.
    fn test_replacement(&mut self, unmatched: &Unmatched, file: usize) -> io::Result<ContentMatch> {
        let index = unmatched.index;
        let generation = self.generation(index);
        let file = &self.files[file];
        // A rotated name passes from one generation to the next, so only a live name is evidence.
        let is_live_path = self.logs[index.log].is_live_path(&file.path);
        let is_decompressed = rotation_name::without_compression(generation.path()) == Some(&file.path);
        let has_same_name = is_decompressed || file.path == generation.path();
        if unmatched.is_truncated || generation.is_overwritten() || !is_live_path || !has_same_name {
            return Ok(ContentMatch::Unrelated);
        }

        let mut old_stat = generation.saved().stat;
        if is_decompressed {
            old_stat.size = generation.file_fingerprint().known_length();
        }
        let looks_like_rerun = file.stat.size == old_stat.size && file.stat.size <= limits::RERUN_BYTES;
        // A copy can only be made while its original exists.
        let is_too_late = generation.presence() == Presence::Gone
            || file.stat.created.is_some_and(|created| generation.was_deleted_by(created));
        if !file.stat.is_same_version(&old_stat) && (looks_like_rerun || is_too_late) {
            return Ok(ContentMatch::Unrelated);
        }

        let mut content = Content::open(&file.path, &file.stat)?;
        // Another run of a job can have the same banner and the same last lines.
        if !generation.compare_with(&mut content)?.is_same() || !generation.has_checksum_of(&mut content)? {
            return Ok(ContentMatch::Unrelated);
        }
        if generation.presence() != Presence::OpenOnly {
            return Ok(ContentMatch::Found(content));
        }
        // The old file can still be read, so the new one must have its unread bytes too.
        let whole = self.logs[index.log].with_content(index.generation, Fingerprint::of_whole)?;
        let comparison = whole.compare(&mut content)?;
        Ok(found_if_same(comparison, content))
    }

    /// A copy that was made before the last bytes that errd read, or an archive that is half written.
    fn test_early_copy(&mut self, unmatched: &Unmatched, file: usize) -> io::Result<ContentMatch> {
        let generation = self.generation(unmatched.index);
        let saved = generation.saved();
        if !self.may_be_rotated_copy(unmatched.index, file)
            || self.is_long_gone(generation)
            || saved.is_archive
        {
            return Ok(ContentMatch::Unrelated);
        }
        let file = &self.files[file];
        // Its own file, truncated and then renamed, holds a later generation that may start the same way.
        if unmatched.is_truncated && file.stat.is_same_file(&saved.stat) {
            return Ok(ContentMatch::Unrelated);
        }
        let mut content = Content::open(&file.path, &file.stat)?;
        if generation.compare_with(&mut content)? != FingerprintMatch::Shorter {
            return Ok(ContentMatch::Unrelated);
        }
        if content.is_incomplete() && !self.context.has_elapsed(limits::LATE_COPY, file.stat.modified_at()) {
            return Ok(ContentMatch::Undecided);
        }

        // A shorter file cannot be checked to its last byte, so there must be another reason to expect one.
        let is_expected = if content.is_incomplete() {
            // The compressor died before it finished, which explains the missing end.
            true
        } else if let Some(known_copy) = &saved.copy {
            // errd saw the copy while the generation was still live, so it can recognise that very file.
            known_copy.compare(&mut content)? == FingerprintMatch::Same
        } else if saved.stat.created.is_some_and(|created| file.stat.modified < created) {
            // It is older than the file that it would be a copy of.
            false
        } else {
            // Either errd saw copytruncate's truncation, or the copy was made before the last write.
            unmatched.is_truncated || file.stat.modified < saved.last_write
        };
        if !is_expected || generation.presence() == Presence::Gone {
            return Ok(ContentMatch::Unrelated);
        }
        let fingerprint = Fingerprint::of_whole(&mut content)?;
        if fingerprint.offset == 0 {
            return Ok(ContentMatch::Unrelated);
        }
        Ok(ContentMatch::EarlyCopy(content, fingerprint))
    }

    /// A generation whose file is deleted but still open is read to its end there before it moves to a copy.
    /// A file at one of the log's live paths is not a rotated copy.
    fn may_be_rotated_copy(&self, index: GenerationIndex, file: usize) -> bool {
        self.generation(index).presence() != Presence::OpenOnly
            && !self.logs[index.log].is_live_path(&self.files[file].path)
    }

    /// Whether it has been gone for so long that a matching file is more likely a new generation.
    fn is_long_gone(&self, generation: &Generation) -> bool {
        generation.saved().gone_since.is_some_and(|since| self.context.has_elapsed(limits::LATE_COPY, since))
    }
}

/// Whether so little of a generation is known that other generations may start with the same bytes. The
/// fingerprint of a longer one also covers the last bytes that were read, which a banner would not match.
fn could_be_banner(generation: &Generation) -> bool {
    generation.file_fingerprint().known_length() <= limits::HEAD_BYTES as u64
}

fn found_if_same(comparison: FingerprintMatch, content: Content) -> ContentMatch {
    if comparison == FingerprintMatch::Same { ContentMatch::Found(content) } else { ContentMatch::Unrelated }
}
