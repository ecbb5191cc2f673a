//! Notices that a file was overwritten in place, as by `job > app.log`, where its fingerprint cannot show that.
//!
//! Two runs of a job may differ only between a long banner and a fixed trailer, or not at all.
//!
//! | What errd sees | Conclusion |
//! | --- | --- |
//! | The file is shorter than what was read | It was truncated, whatever it holds a moment later |
//! | A new modification time, and the file has not grown | Everything that was read is compared with its checksum |
//! | A new modification time at a start | The same, up to [`limits::FULL_COMPARISON_BYTES`] |
//! | The file has grown | An append. Only the fingerprint is compared |

use std::io;
use std::ops::Range;

use super::{Generation, Presence};
use crate::source::file::content::{Content, FileStat};
use crate::source::file::limits;
use crate::source::file::nul_run::blank_out;
use crate::source::file::state::checkpoint::Overwrite;

impl Generation {
    /// Whether errd has seen that its file was truncated or rewritten.
    pub fn is_overwritten(&self) -> bool {
        self.saved.additions.overwrite == Overwrite::Certain
    }

    pub(super) fn note_overwrite(&mut self, overwrite: Overwrite) {
        if overwrite > self.saved.additions.overwrite {
            self.saved.additions.overwrite = overwrite;
            self.is_dirty = true;
        }
    }

    /// Draws the conclusions in the table above from a new stat of its file.
    pub(super) fn look_for_overwrite(&mut self, stat: &FileStat) {
        let saved = &self.saved;
        // The inode of a file that is gone may have been given to another.
        let is_own_file = saved.gone_since.is_none() && stat.is_same_file(&saved.stat);
        let is_read_in_place = !saved.is_archive && !saved.is_in_early_copy && !saved.is_preexisting;
        if !is_own_file || !is_read_in_place || stat.is_same_version(&saved.stat) {
            return;
        }
        let offset = saved.fingerprint.offset;
        // A program that has reserved space, and now writes into it, does not grow the file either.
        let is_filling_hole = stat.size == saved.stat.size && self.is_stopped_at_hole();
        let has_not_grown = stat.size <= saved.stat.size && !is_filling_hole;
        let is_small_at_start = self.presence == Presence::Unknown && offset <= limits::FULL_COMPARISON_BYTES;
        if stat.size < saved.fingerprint.known_length() {
            self.note_overwrite(Overwrite::Certain);
        } else if has_not_grown || is_small_at_start {
            self.note_overwrite(Overwrite::Possible);
        }
    }

    /// Settles a possible overwrite of `content`, its own file. Returns whether the file was overwritten.
    pub(super) fn check_overwrite(&mut self, content: &mut Content) -> io::Result<bool> {
        if self.saved.additions.overwrite == Overwrite::Possible {
            // An append sets the time just before the size, and a stat can fall between the two. That must
            // not cost a pass over a large file.
            let offset = self.saved.fingerprint.offset;
            let is_large_append = offset > limits::FULL_COMPARISON_BYTES && content.length()? > offset;
            let is_intact = is_large_append || self.has_checksum_of(content)?;
            self.saved.additions.overwrite = if is_intact { Overwrite::None } else { Overwrite::Certain };
            self.is_dirty = true;
        }
        Ok(self.is_overwritten())
    }

    /// Whether `content` starts with all the bytes that were read. True if that cannot be known.
    pub fn has_checksum_of(&self, content: &mut Content) -> io::Result<bool> {
        match self.saved.additions.checksum {
            Some(expected) if !self.saved.is_in_early_copy => {
                let holes = &self.saved.additions.passed_holes;
                Ok(checksum_of(content, self.saved.fingerprint.offset, holes)? == expected)
            }
            _ => Ok(true),
        }
    }

    /// Takes the checksum that a checkpoint of an earlier release lacks, from the file as it is.
    pub fn add_missing_checksum(&mut self) -> io::Result<()> {
        let saved = &self.saved;
        let is_small = saved.fingerprint.offset <= limits::UPGRADE_CHECKSUM_BYTES;
        if saved.additions.checksum.is_none() && !saved.is_archive && is_small {
            let checksum =
                self.with_content(|fingerprint, content| checksum_of(content, fingerprint.offset, &[]))?;
            self.saved.additions.checksum = Some(checksum);
            self.is_dirty = true;
        }
        Ok(())
    }

    pub(super) fn extend_checksum(&mut self, bytes: &[u8]) {
        if let Some(checksum) = &mut self.saved.additions.checksum {
            let mut hasher = crc32fast::Hasher::new_with_initial(*checksum);
            hasher.update(bytes);
            *checksum = hasher.finalize();
        }
    }
}

/// The CRC-32 of the first `length` bytes. Unlike a stronger hash, it can be continued from its stored value.
pub fn checksum_of(content: &mut Content, length: u64, holes: &[Range<u64>]) -> io::Result<u32> {
    let mut hasher = crc32fast::Hasher::new();
    for start in (0..length).step_by(limits::CHUNK_BYTES) {
        let mut bytes = content.bytes_at(start, (length - start).min(limits::CHUNK_BYTES as u64) as usize)?;
        blank_out(&mut bytes, start, holes);
        hasher.update(&bytes);
    }
    Ok(hasher.finalize())
}
