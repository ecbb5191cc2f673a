//! Counts the open files, so that errd stays within its share of the file descriptor limit.

use std::rc::Rc;

use super::compression::ArchiveFormat;
use super::content::Content;
use super::limits;

/// Each [`OpenFile`] holds a clone of one of the `Rc`s, so dropping the file frees its slot.
/// A strong count is one more than the number of open files, since the budget holds a reference too.
#[derive(Debug)]
pub struct FdBudget {
    /// How many files may be open, archives included.
    limit: usize,
    plain_files: Rc<()>,
    gzip_archives: Rc<()>,
    /// Archives in the other formats, whose decoders need far more memory.
    large_archives: Rc<()>,
}

/// A file that counts against the budget until it is dropped.
#[derive(Debug)]
pub struct OpenFile {
    pub content: Content,
    _slot: Rc<()>,
}

impl FdBudget {
    pub fn new(limit: usize) -> Self {
        Self { limit, plain_files: Rc::new(()), gzip_archives: Rc::new(()), large_archives: Rc::new(()) }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Counts a file, even if that exceeds the budget. The tailer then closes others after the turn.
    pub fn track(&self, content: Content) -> OpenFile {
        let counter = match content.format() {
            None => &self.plain_files,
            Some(ArchiveFormat::Gzip) => &self.gzip_archives,
            Some(_) => &self.large_archives,
        };
        OpenFile { content, _slot: counter.clone() }
    }

    pub fn has_room_for(&self, content: &Content) -> bool {
        if content.is_archive() { self.has_room_for_archive() } else { !self.is_exhausted() }
    }

    /// Whether plain files have taken every slot that is not reserved for archives.
    pub fn is_exhausted(&self) -> bool {
        Rc::strong_count(&self.plain_files) + limits::OPEN_ARCHIVES > self.limit
    }

    /// A closed archive's format is not known, so none is opened while a large one is open.
    pub fn has_room_for_archive(&self) -> bool {
        Rc::strong_count(&self.gzip_archives) <= limits::OPEN_ARCHIVES
            && Rc::strong_count(&self.large_archives) == 1
    }
}
