//! The store's errors. Each message names the cause and the next step.
//!
//! Damaged data is not among them: it costs the records that it touches, and is reported as a `Damage`.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::FORMAT;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "another errd is using the data directory {0}; stop it, or give this one its own with --data-dir"
    )]
    InUse(PathBuf),
    #[error("there is no store in {0}; start `errd run` first, or name its directory with --data-dir")]
    NoStore(PathBuf),
    #[error(
        "the cursor is not one of this store's; pass the `next` of the page before, or start without one"
    )]
    BadCursor,
    #[error(
        "{path} has store format {found}, which is newer than this errd's {FORMAT}, so it was left untouched; \
         upgrade errd, or use another --data-dir"
    )]
    NewerFormat { path: PathBuf, found: u32 },
    #[error(
        "{0} is not part of a store, and errd needs that name for its own files; move it, or use another --data-dir"
    )]
    Foreign(PathBuf),
    #[error("cannot {action} {path}: {cause}; {}", next_step(cause))]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
}

impl Error {
    /// Returns a function for `map_err` whose error reads "cannot ACTION PATH".
    pub(super) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }

    pub(super) fn is_out_of_space(&self) -> bool {
        matches!(self, Self::Io { cause, .. } if is_out_of_space(cause))
    }
}

fn next_step(cause: &io::Error) -> &'static str {
    match cause.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
            "the disk is full: free some space, or lower `retention.max_size`"
        }
        ErrorKind::FileTooLarge => "raise the file size limit (`ulimit -f`), or lower `retention.max_size`",
        ErrorKind::PermissionDenied => {
            "run as the user that owns the data directory, or use another --data-dir"
        }
        ErrorKind::ReadOnlyFilesystem => "mount a writable volume there, or use another --data-dir",
        ErrorKind::NotADirectory | ErrorKind::AlreadyExists => "give --data-dir a directory",
        _ if cause.raw_os_error() == Some(rustix::io::Errno::MFILE.raw_os_error()) => {
            "raise the limit on open files (`ulimit -n`)"
        }
        _ => "check the disk, then run `errd store verify`",
    }
}

/// Whether a write failed because of a full disk, a quota or a limit on file size.
pub fn is_out_of_space(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge)
}

/// The error for bytes that are not what the store wrote.
pub fn damaged() -> io::Error {
    ErrorKind::InvalidData.into()
}

/// Turns damaged or truncated data into `None`. Any other failure to read stays an error.
pub fn if_intact<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) => Ok(None),
        other => other.map(Some),
    }
}

/// Turns a missing file into `None`. Any other failure stays an error.
pub fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
