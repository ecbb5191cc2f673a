//! Recognises a new live file that was copied from the old one, which was then kept as a backup.
//!
//! `sed -i.bak` and editors do this. To errd it looks like a rotation, except that the new file repeats the old:
//!
//! | File | Inode | Its lines | Result |
//! | --- | --- | --- | --- |
//! | `app.log.bak` | 7, which was `app.log` | A B | Still followed, since the writer may have it open |
//! | `app.log` | 8 | A B C | Read from C |
//!
//! But after a real rotation, a job may also print the same lines again. These count as a copy:
//!
//! | Name of the old file | Its size | Condition |
//! | --- | --- | --- |
//! | Not a rotated name, such as `app.log.bak` | Over [`limits::RERUN_BYTES`] | None |
//! | The same | Smaller | The new file was created before the old one was renamed |
//! | A rotated name, such as `app.log.old` | Over [`limits::RERUN_BYTES`] | The same, and after the old one's last write |

use std::cmp::Ordering;
use std::io;
use std::os::unix::fs::MetadataExt;

use super::Reconciler;
use crate::source::file::content::{Content, nanoseconds};
use crate::source::file::discover::rotation_name::{self, NameMatch};
use crate::source::file::limits;
use crate::source::file::state::Presence;

impl Reconciler<'_> {
    /// How many bytes at the start of a new file were copied from the log's previous generation.
    pub(super) fn length_copied_from_backup(&self, log: usize, file: usize) -> io::Result<u64> {
        let new = &self.files[file];
        let Some(previous) = self.logs[log].generations().last() else { return Ok(0) };
        let old = previous.saved();
        let is_backup = previous.presence() == Presence::AtPath && !old.is_archive && !old.is_preexisting;
        // After copytruncate, it is the other way round: the live file is older than the copy.
        let is_newer = new.stat.created >= old.stat.created;
        let is_long_enough = new.stat.size >= old.fingerprint.known_length();
        if new.live_of != Some(log) || !is_backup || !is_newer || !is_long_enough {
            return Ok(0);
        }

        let mut old_content = Content::open(&old.path, &old.stat)?;
        let metadata = old_content.metadata()?;
        let renamed_at = nanoseconds(metadata.ctime(), metadata.ctime_nsec());
        // The times are equal when both steps fall within one tick of the file system's clock.
        let creation = new.stat.created.map_or(Ordering::Equal, |created| created.cmp(&renamed_at));
        let has_rotated_name =
            rotation_name::possible_live_paths(&old.path).iter().any(|(live, name_match)| {
                *name_match == NameMatch::Rotated && live.file_name() == new.path.file_name()
            });
        let is_small = old.stat.size <= limits::RERUN_BYTES;
        let is_plausible = match (has_rotated_name, is_small) {
            (false, false) => true,
            (false, true) => creation.is_lt() || (creation.is_eq() && new.stat.size > old.stat.size),
            (true, false) => creation.is_lt() && new.stat.created >= Some(old.stat.modified),
            (true, true) => false,
        };
        if !is_plausible {
            return Ok(0);
        }

        let common = Content::open(&new.path, &new.stat)?.common_length(&mut old_content)?;
        // The old file may have grown after the copy, if the copy came before the rename.
        let is_copy =
            common >= old.stat.size || (creation.is_le() && common >= old.fingerprint.known_length());
        Ok(if is_copy { common } else { 0 })
    }
}
