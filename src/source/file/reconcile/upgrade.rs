//! The first rescan of a log whose checkpoint was written by a release that could only decompress gzip.
//!
//! That release stored each envelope from the live file, ignored the zstd, xz or bzip2 archive that the file
//! became, and soon forgot the generation. Reading those archives would store their envelopes again. So they
//! are skipped, except for the ones that were rotated after that release last ran:
//!
//! | File | Its history | Result |
//! | --- | --- | --- |
//! | `app.log.3.zst` | Rotated while the earlier release ran | Skipped |
//! | `app.log.2.zst` | The live file when it stopped | Found by its content, and continued at its offset |
//! | `app.log.1.zst` | Written and rotated since | Read |
//! | `report.log.xz`, of no known log | Searched as if it were text | Read |

use std::collections::HashMap;

use super::Reconciler;
use crate::source::file::compression::{ArchiveFormat, DecodeError};
use crate::source::file::content::Content;
use crate::source::file::discover::listing::ListedFile;
use crate::source::file::discover::rotation_name::{self, NameMatch};
use crate::source::file::state::{Presence, TailedLog};

impl Reconciler<'_> {
    /// Removes the generations that hold compressed bytes as if they were text, so that their files count as new.
    pub(super) fn remove_misread_archives(&mut self) {
        if !self.logs.iter().any(TailedLog::awaits_upgrade) {
            return;
        }
        let by_inode: HashMap<_, _> = self.files.iter().map(|file| (file.stat.inode, file)).collect();
        for log in self.logs.iter_mut().filter(|log| log.awaits_upgrade()) {
            for index in (0..log.generations().len()).rev() {
                let saved = log.generations()[index].saved();
                let Some(file) = by_inode.get(&saved.stat.inode) else { continue };
                let is_unchanged =
                    file.stat.is_same_file(&saved.stat) && file.stat.is_same_version(&saved.stat);
                if !saved.is_archive && is_unchanged && has_new_format(file) {
                    log.remove_generation(index);
                }
            }
        }
    }

    /// Whether a new file is an archive whose envelopes the earlier release may have stored from the live file.
    pub(super) fn predates_upgrade(&self, file: &ListedFile) -> bool {
        let Some(log) = self.log_that_rotated(file) else { return false };
        log.awaits_upgrade() && has_new_format(file) && !was_rotated_after_last_run(file, log)
    }

    /// An archive in an olddir that a pattern matches has a log of its own, so only its name says where it is from.
    fn log_that_rotated(&self, file: &ListedFile) -> Option<&TailedLog> {
        if let Some(from) = file.rotated_from {
            return Some(&self.logs[from.log]);
        }
        rotation_name::without_compression(&file.path)?;
        let mut live_paths = rotation_name::possible_live_paths(&file.path);
        live_paths.retain(|(_, name_match)| *name_match == NameMatch::Rotated);
        self.logs.iter().filter(|log| log.awaits_upgrade()).find(|log| {
            let name = log.latest_live_path().and_then(|path| path.file_name());
            live_paths.iter().any(|(path, _)| path.file_name() == name)
        })
    }

    /// Ends the upgrade of each log all of whose files this rescan has dealt with.
    pub(super) fn finish_upgrades(&mut self) {
        for file in 0..self.files.len() {
            let Some(log) = self.files[file].log_by_name() else { continue };
            let tailed = &self.logs[log];
            let is_settled = !tailed.needs_rescan() && tailed.open_error().is_none();
            if tailed.awaits_upgrade() && is_settled && self.is_followed(log) {
                self.logs[log].finish_upgrade();
            }
        }
    }
}

/// Whether a file has a format that the earlier release did not recognise.
fn has_new_format(file: &ListedFile) -> bool {
    match Content::open(&file.path, &file.stat) {
        Ok(content) => content.format().is_some_and(|format| format != ArchiveFormat::Gzip),
        Err(error) => DecodeError::of(&error).is_some(),
    }
}

/// Compares an archive with the generation that the earlier release read last. If there is none, as when the
/// live file was empty, nothing shows that the archive is new, and it is taken to be old.
fn was_rotated_after_last_run(file: &ListedFile, log: &TailedLog) -> bool {
    let Some((last_read, last_seen)) = log.last_read_before_upgrade() else { return false };
    if log.is_live(last_read) {
        return false;
    }
    if last_read.presence() == Presence::AtPath && rotation_name::is_same_scheme(&file.path, last_read.path())
    {
        return rotation_name::is_newer(&file.path, last_read.path());
    }
    file.stat.modified > last_seen
}
