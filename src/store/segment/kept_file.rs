//! Keeps a sealed segment's file open between queries. A lookup reads one page of each segment, and opening
//! and closing the file would take longer than that read.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use rustix::process::{Resource, getrlimit};

use crate::store::error::if_present;
use crate::store::limits;

/// How many more files may be kept open. The limit on descriptors is the process's, so this is too.
static FREE_SLOTS: LazyLock<AtomicUsize> = LazyLock::new(|| {
    let share =
        getrlimit(Resource::Nofile).current.map_or(u64::MAX, |limit| limit / limits::OPEN_SEGMENTS_SHARE);
    AtomicUsize::new(share.min(limits::OPEN_SEGMENTS) as usize)
});

/// A descriptor that counts against [`FREE_SLOTS`].
#[derive(Debug)]
struct CountedHandle(Arc<File>);

impl CountedHandle {
    fn new(handle: &Arc<File>) -> Option<Self> {
        FREE_SLOTS.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |free| free.checked_sub(1)).ok()?;
        Some(Self(handle.clone()))
    }
}

impl Drop for CountedHandle {
    fn drop(&mut self) {
        FREE_SLOTS.fetch_add(1, Ordering::Relaxed);
    }
}

/// The file is closed when its segment is dropped, so one that retention deletes frees its space at once.
#[derive(Debug, Default)]
pub struct KeptFile(Mutex<Option<CountedHandle>>);

impl KeptFile {
    /// Returns the file with its present size, or `None` if it has been deleted.
    pub fn open(&self, path: &Path) -> io::Result<Option<(Arc<File>, u64)>> {
        let kept = self.lock().as_ref().map(|kept| kept.0.clone());
        if let Some(handle) = kept {
            // A file that was deleted or replaced has no link left. On a network file system this fails instead.
            if let Ok(metadata) = handle.metadata()
                && metadata.nlink() > 0
            {
                return Ok(Some((handle, metadata.len())));
            }
            self.close();
        }
        let Some(handle) = if_present(File::open(path))? else { return Ok(None) };
        let handle = Arc::new(handle);
        let bytes = handle.metadata()?.len();
        *self.lock() = CountedHandle::new(&handle);
        Ok(Some((handle, bytes)))
    }

    pub fn close(&self) {
        *self.lock() = None;
    }

    fn lock(&self) -> MutexGuard<'_, Option<CountedHandle>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
