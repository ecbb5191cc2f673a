//! Reads a file's bytes by offset, whether it is plain or compressed, and describes the file by its metadata.
//!
//! An offset always counts uncompressed bytes, so it stays valid when a rotated file is compressed.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Seek};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::time::UNIX_EPOCH;

use jiff::Timestamp;
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use super::compression::{ArchiveFormat, DecodeError, SIGNATURE_BYTES, SignatureMatch, StreamDecoder};
use super::limits;

/// Opens for reading, and does not wait for a writer if the path is a named pipe.
pub fn open_nonblocking(path: &Path) -> io::Result<File> {
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    Ok(rustix::fs::open(path, flags, Mode::empty())?.into())
}

/// The error for a file that is not at its path any more, or has other bytes. It calls for a rescan, and
/// is not shown to the user.
pub fn moved_error() -> io::Error {
    ErrorKind::NotFound.into()
}

pub fn is_moved(error: &io::Error) -> bool {
    error.kind() == ErrorKind::NotFound
}

/// Whether the process or the system has run out of descriptors or memory. That says nothing about the file.
pub fn is_out_of_resources(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM))
}

/// Whether an error may pass with no change to any file or directory, so that only trying again can show it.
pub fn may_pass(error: &io::Error) -> bool {
    let is_link_loop = Errno::from_io_error(error) == Some(Errno::LOOP);
    error.raw_os_error().is_some() && error.kind() != ErrorKind::PermissionDenied && !is_link_loop
}

/// A message for the user that names the cause and the next step.
pub fn describe_read_error(path: &Path, error: &io::Error) -> String {
    if let Some(decode_error) = DecodeError::of(error) {
        let file = path.is_file().then_some(path);
        return format!("cannot read {}: {error}; {}", path.display(), decode_error.advice(file));
    }
    let advice = match error.kind() {
        ErrorKind::PermissionDenied => {
            "give errd's user or group read access, and errd continues where it stopped"
        }
        _ if Errno::from_io_error(error) == Some(Errno::MFILE) => "errd keeps trying; raise `ulimit -n`",
        _ => "errd keeps trying",
    };
    format!("cannot read {}: {error}; {advice}", path.display())
}

/// Which file this is and how it last changed. Times are nanoseconds since 1970. It is stored in checkpoints.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileStat {
    /// Never stored, since a reboot or a new container may renumber devices.
    #[serde(skip)]
    pub device: Option<u64>,
    pub inode: u64,
    /// The birth time, if the file system records one. It tells a new file from a deleted one with its inode.
    pub created: Option<i64>,
    pub size: u64,
    pub modified: i64,
}

impl FileStat {
    pub fn of(metadata: &Metadata) -> Self {
        let since_epoch = metadata.created().ok().and_then(|created| created.duration_since(UNIX_EPOCH).ok());
        Self {
            device: Some(metadata.dev()),
            inode: metadata.ino(),
            created: since_epoch.and_then(|age| age.as_nanos().try_into().ok()),
            size: metadata.len(),
            modified: nanoseconds(metadata.mtime(), metadata.mtime_nsec()),
        }
    }

    /// Whether both describe one file. A field that either of them lacks is not compared.
    pub fn is_same_file(&self, other: &Self) -> bool {
        fn same_if_known<T: PartialEq>(a: Option<T>, b: Option<T>) -> bool {
            a.zip(b).is_none_or(|(a, b)| a == b)
        }
        self.inode == other.inode
            && same_if_known(self.created, other.created)
            && same_if_known(self.device, other.device)
    }

    pub fn modified_at(&self) -> Timestamp {
        Timestamp::from_nanosecond(self.modified.into()).unwrap_or_default()
    }

    /// The earliest time that is known for its content. That is usually its birth time, but a copy or an
    /// archive that kept its original's modification time has an earlier one.
    pub fn begun_by(&self) -> i64 {
        self.created.map_or(self.modified, |created| created.min(self.modified))
    }

    /// Whether it was last written before `time`. A time in whole seconds may have been rounded down, as by bzip2.
    pub fn was_modified_before(&self, time: i64) -> bool {
        let second = nanoseconds(1, 0);
        if self.modified % second == 0 {
            self.modified.saturating_add(second) <= time
        } else {
            self.modified < time
        }
    }

    /// Whether the size and the modification time are the same, as for a file that was not written to, or
    /// a copy that kept its time.
    pub fn is_same_version(&self, other: &Self) -> bool {
        self.size == other.size && self.modified == other.modified
    }
}

pub fn nanoseconds(seconds: i64, fraction: i64) -> i64 {
    seconds.saturating_mul(1_000_000_000).saturating_add(fraction)
}

/// An open file, read as its uncompressed bytes.
#[derive(Debug)]
pub struct Content {
    file: FileKind,
}

#[derive(Debug)]
enum FileKind {
    Plain(File),
    Archive(Box<CompressedFile>),
}

impl Content {
    /// Fails with [`moved_error`] if the file at `path` is not the `expected` one.
    pub fn open(path: &Path, expected: &FileStat) -> io::Result<Self> {
        let file = open_nonblocking(path)?;
        if !FileStat::of(&file.metadata()?).is_same_file(expected) {
            return Err(moved_error());
        }
        let mut start = [0; SIGNATURE_BYTES];
        let length = fill(&mut start, |rest, done| file.read_at(rest, done))?;
        let file = match SignatureMatch::of(&start[..length]) {
            SignatureMatch::Whole(ArchiveFormat::Zip) => return Err(DecodeError::Zip.into()),
            SignatureMatch::None | SignatureMatch::Partial(ArchiveFormat::Zip) => FileKind::Plain(file),
            // A half-written archive may have only a part of its signature.
            SignatureMatch::Whole(format) | SignatureMatch::Partial(format) => {
                FileKind::Archive(CompressedFile::new(file, format))
            }
        };
        Ok(Self { file })
    }

    pub fn metadata(&self) -> io::Result<Metadata> {
        match &self.file {
            FileKind::Plain(file) => file.metadata(),
            FileKind::Archive(archive) => archive.file.metadata(),
        }
    }

    pub fn is_archive(&self) -> bool {
        matches!(self.file, FileKind::Archive(_))
    }

    /// `None` for a plain file.
    pub fn format(&self) -> Option<ArchiveFormat> {
        match &self.file {
            FileKind::Plain(_) => None,
            FileKind::Archive(archive) => Some(archive.format),
        }
    }

    /// Whether reading has reached the end of an archive that is half written or damaged.
    pub fn is_incomplete(&self) -> bool {
        matches!(&self.file, FileKind::Archive(archive) if archive.is_incomplete)
    }

    /// How many compressed bytes of an archive have been consumed. `None` for a plain file.
    pub fn compressed_position(&self) -> Option<u64> {
        match &self.file {
            FileKind::Plain(_) => None,
            FileKind::Archive(archive) => (&archive.file).stream_position().ok(),
        }
    }

    /// Fills the buffer unless the content ends first.
    pub fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.file {
            FileKind::Plain(file) => fill(buffer, |rest, done| file.read_at(rest, offset + done)),
            FileKind::Archive(archive) => archive.read_at(offset, buffer),
        }
    }

    /// Returns `length` bytes, or fewer if the content ends first.
    pub fn bytes_at(&mut self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        let length = self.read_at(offset, &mut bytes)?;
        bytes.truncate(length);
        Ok(bytes)
    }

    /// How many bytes at the start are the same in both.
    pub fn common_length(&mut self, other: &mut Self) -> io::Result<u64> {
        let mut common = 0;
        loop {
            let ours = self.bytes_at(common, limits::CHUNK_BYTES)?;
            let theirs = other.bytes_at(common, limits::CHUNK_BYTES)?;
            if ours.len() < limits::CHUNK_BYTES || ours != theirs {
                return Ok(common + ours.iter().zip(&theirs).take_while(|(a, b)| a == b).count() as u64);
            }
            common += ours.len() as u64;
        }
    }

    /// The uncompressed length. For an archive, this decompresses all of it.
    pub fn length(&mut self) -> io::Result<u64> {
        match &mut self.file {
            FileKind::Plain(file) => Ok(file.metadata()?.len()),
            FileKind::Archive(archive) => archive.skip_to(u64::MAX).map(|()| archive.position),
        }
    }
}

/// Gives an archive access by offset. Going back further than `recent` restarts it from its first byte.
#[derive(Debug)]
struct CompressedFile {
    file: File,
    format: ArchiveFormat,
    decoder: StreamDecoder,
    /// How many uncompressed bytes the decoder has produced.
    position: u64,
    /// The bytes just before `position`. Each read starts with them, to check the fingerprint.
    recent: Vec<u8>,
    /// The decoder failed, because the file ends too soon or is damaged. It gives no more bytes.
    is_incomplete: bool,
}

impl CompressedFile {
    fn new(file: File, format: ArchiveFormat) -> Box<Self> {
        Box::new(Self {
            file,
            format,
            decoder: StreamDecoder::for_format(format),
            position: 0,
            recent: Vec::new(),
            is_incomplete: false,
        })
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        if offset < self.position - self.recent.len() as u64 {
            self.restart()?;
        }
        self.skip_to(offset)?;
        let Some(overlap) = self.position.checked_sub(offset) else { return Ok(0) };
        let known = &self.recent[self.recent.len() - overlap as usize..];
        let (repeated, fresh) = buffer.split_at_mut(known.len().min(buffer.len()));
        repeated.copy_from_slice(&known[..repeated.len()]);
        Ok(repeated.len() + self.decompress(fresh)?)
    }

    fn restart(&mut self) -> io::Result<()> {
        self.file.rewind()?;
        self.decoder = StreamDecoder::for_format(self.format);
        self.position = 0;
        self.recent.clear();
        self.is_incomplete = false;
        Ok(())
    }

    fn skip_to(&mut self, offset: u64) -> io::Result<()> {
        let mut scratch = Vec::new();
        while self.position < offset {
            scratch.resize((offset - self.position).min(limits::CHUNK_BYTES as u64) as usize, 0);
            if self.decompress(&mut scratch)? < scratch.len() {
                break;
            }
        }
        Ok(())
    }

    fn decompress(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = fill(buffer, |rest, _| {
            if self.is_incomplete {
                return Ok(0);
            }
            match self.decoder.read(&mut self.file, rest) {
                Ok(0) => {
                    self.is_incomplete = self.decoder.check_complete().is_err();
                    Ok(0)
                }
                Err(error) if matches!(DecodeError::of(&error), Some(DecodeError::Damaged(_))) => {
                    self.is_incomplete = true;
                    Ok(0)
                }
                other => other,
            }
        })?;
        self.position += length as u64;
        self.recent.extend_from_slice(&buffer[length.saturating_sub(limits::TAIL_BYTES)..length]);
        self.recent.drain(..self.recent.len().saturating_sub(limits::TAIL_BYTES));
        Ok(length)
    }
}

/// Calls `read` with the rest of the buffer and the count so far, until the buffer is full or the input ends.
fn fill(buffer: &mut [u8], mut read: impl FnMut(&mut [u8], u64) -> io::Result<usize>) -> io::Result<usize> {
    let mut done = 0;
    while done < buffer.len() {
        match read(&mut buffer[done..], done as u64) {
            Ok(0) => break,
            Ok(length) => done += length,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(done)
}
