//! Step 2: finds each known generation's file by its inode, and checks that it still has the same bytes.
//!
//! This covers a file that was only appended to or renamed. The bytes must be checked because a truncated
//! file keeps its inode, and because a file system can reuse the inode of a deleted file.

use std::collections::HashMap;

use super::{GenerationIndex, Reconciler, Unmatched};
use crate::source::file::content::{is_moved, is_out_of_resources};
use crate::source::file::state::Presence;

impl Reconciler<'_> {
    /// Returns the generations that it did not find.
    pub(super) fn match_by_inode(&mut self) -> Vec<Unmatched> {
        let mut by_inode: HashMap<u64, Vec<usize>> = HashMap::new();
        for (index, file) in self.files.iter().enumerate() {
            by_inode.entry(file.stat.inode).or_default().push(index);
        }
        // Generations that are gone choose last, since their inodes may have been reused.
        let mut indexes = self.generations_where(|generation| generation.presence() != Presence::Gone);
        indexes.extend(self.generations_where(|generation| generation.presence() == Presence::Gone));

        let mut unmatched = Vec::new();
        for index in indexes {
            let Some(file) = self.file_with_same_inode(index, &by_inode) else {
                unmatched.push(self.unmatched(index, false));
                continue;
            };
            let listed = &self.files[file];
            match self.logs[index.log].verify_at(index.generation, &listed.path, &listed.stat) {
                Ok(true) => self.assign(index, file),
                Ok(false) => unmatched.push(self.unmatched(index, true)),
                Err(error) if is_moved(&error) || is_out_of_resources(&error) => {
                    self.files[file].is_reserved = true;
                    self.logs[index.log].request_rescan();
                }
                // A file that cannot be opened now is checked when it is next read.
                Err(_) => self.assign(index, file),
            }
        }
        unmatched
    }

    /// Files on two devices can share an inode number, and checkpoints hold no device. The file at the
    /// generation's last path is then preferred.
    fn file_with_same_inode(
        &self,
        index: GenerationIndex,
        by_inode: &HashMap<u64, Vec<usize>>,
    ) -> Option<usize> {
        let saved = self.generation(index).saved();
        let files = by_inode.get(&saved.stat.inode)?.iter().copied();
        files
            .filter(|&file| {
                self.files[file].owner.is_none() && self.files[file].stat.is_same_file(&saved.stat)
            })
            .max_by_key(|&file| self.files[file].path == saved.path)
    }

    /// Keeps the generation's file open if that is still intact, and returns the entry for the next step.
    fn unmatched(&mut self, index: GenerationIndex, is_truncated: bool) -> Unmatched {
        self.logs[index.log].keep_open(index.generation, is_truncated, self.context.now);
        Unmatched { index, is_truncated, is_undecided: false }
    }
}
