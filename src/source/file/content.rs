//! A file's bytes by offset, whether it is plain or gzip, and what the file system says about it.

use std::fs::{File, Metadata};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::time::UNIX_EPOCH;

use flate2::read::MultiGzDecoder;
use jiff::Timestamp;
use rustix::fs::{Mode, OFlags};
use serde::{Deserialize, Serialize};

use super::limits;

/// No text starts with these bytes.
pub const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// A stream's bytes, unpacked if they are gzip.
pub fn unpacked<'a>(input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let mut input = BufReader::new(input);
    let mut start = Vec::new();
    // One byte settles it for text, so a slow pipe is not kept waiting for a second.
    if input.fill_buf()?.first() == GZIP_MAGIC.first() {
        input.by_ref().take(GZIP_MAGIC.len() as u64).read_to_end(&mut start)?;
    }
    let is_gzip = start == GZIP_MAGIC;
    let whole = io::Cursor::new(start).chain(input);
    Ok(if is_gzip { Box::new(MultiGzDecoder::new(whole)) } else { Box::new(whole) })
}

/// Opens for reading, and does not wait for a writer if the path is a named pipe.
pub fn open_at_once(path: &Path) -> io::Result<File> {
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    Ok(rustix::fs::open(path, flags, Mode::empty())?.into())
}

/// Which file this is and how it last changed. Times are nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileStat {
    /// Never stored, since a reboot or a new container may renumber devices.
    #[serde(skip)]
    pub device: Option<u64>,
    pub inode: u64,
    /// Tells a reused inode from its last holder, on file systems that keep it.
    pub born: Option<i64>,
    pub size: u64,
    pub modified: i64,
}

impl FileStat {
    pub fn of(metadata: &Metadata) -> Self {
        let since_epoch = metadata.created().ok().and_then(|born| born.duration_since(UNIX_EPOCH).ok());
        Self {
            device: Some(metadata.dev()),
            inode: metadata.ino(),
            born: since_epoch.and_then(|age| age.as_nanos().try_into().ok()),
            size: metadata.len(),
            modified: nanoseconds(metadata.mtime(), metadata.mtime_nsec()),
        }
    }

    pub fn is_same_file(&self, other: &Self) -> bool {
        fn agree<T: PartialEq>(a: Option<T>, b: Option<T>) -> bool {
            a.zip(b).is_none_or(|(a, b)| a == b)
        }
        self.inode == other.inode && agree(self.born, other.born) && agree(self.device, other.device)
    }

    pub fn modified_at(&self) -> Timestamp {
        Timestamp::from_nanosecond(self.modified.into()).unwrap_or_default()
    }

    /// A time by which it had its first bytes. An archive that kept its original's time tells of that.
    pub fn begun_by(&self) -> i64 {
        self.born.map_or(self.modified, |born| born.min(self.modified))
    }

    /// True of a file that was not written to, and of a copy that kept its time.
    pub fn is_same_version(&self, other: &Self) -> bool {
        self.size == other.size && self.modified == other.modified
    }
}

pub fn nanoseconds(seconds: i64, fraction: i64) -> i64 {
    seconds.saturating_mul(1_000_000_000).saturating_add(fraction)
}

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
    /// Fails with `NotFound` if the name has passed to another file than the `expected` one.
    pub fn open(path: &Path, expected: &FileStat) -> io::Result<Self> {
        let file = open_at_once(path)?;
        if !FileStat::of(&file.metadata()?).is_same_file(expected) {
            return Err(ErrorKind::NotFound.into());
        }
        let mut start = [0; GZIP_MAGIC.len()];
        let length = fill(&mut start, |rest, done| file.read_at(rest, done))?;
        let is_archive = length > 0 && start[..length] == GZIP_MAGIC[..length];
        Ok(Self {
            file: if is_archive {
                FileKind::Archive(CompressedFile::new(file))
            } else {
                FileKind::Plain(file)
            },
        })
    }

    pub fn metadata(&self) -> io::Result<Metadata> {
        match &self.file {
            FileKind::Plain(file) => file.metadata(),
            FileKind::Archive(archive) => archive.decoder.get_ref().metadata(),
        }
    }

    pub fn is_archive(&self) -> bool {
        matches!(self.file, FileKind::Archive(_))
    }

    /// Whether reading has met the end of an archive that is half written or damaged.
    pub fn is_cut(&self) -> bool {
        matches!(&self.file, FileKind::Archive(archive) if archive.is_cut)
    }

    /// How much of an archive's file has been unpacked.
    pub fn packed_position(&self) -> Option<u64> {
        match &self.file {
            FileKind::Plain(_) => None,
            FileKind::Archive(archive) => archive.decoder.get_ref().stream_position().ok(),
        }
    }

    /// Fills the buffer unless the content ends first.
    pub fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.file {
            FileKind::Plain(file) => fill(buffer, |rest, done| file.read_at(rest, offset + done)),
            FileKind::Archive(archive) => archive.read_at(offset, buffer),
        }
    }

    /// Up to `length` bytes.
    pub fn bytes_at(&mut self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        let length = self.read_at(offset, &mut bytes)?;
        bytes.truncate(length);
        Ok(bytes)
    }

    /// For an archive, this unpacks all of it.
    pub fn length(&mut self) -> io::Result<u64> {
        match &mut self.file {
            FileKind::Plain(file) => Ok(file.metadata()?.len()),
            FileKind::Archive(archive) => archive.skip_to(u64::MAX).map(|()| archive.position),
        }
    }
}

#[derive(Debug)]
struct CompressedFile {
    decoder: MultiGzDecoder<File>,
    position: u64,
    /// The bytes just before `position`. Each read starts with them, to check the fingerprint.
    behind: Vec<u8>,
    is_cut: bool,
}

impl CompressedFile {
    fn new(file: File) -> Box<Self> {
        Box::new(Self { decoder: MultiGzDecoder::new(file), position: 0, behind: Vec::new(), is_cut: false })
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        if offset < self.position - self.behind.len() as u64 {
            let mut file = self.decoder.get_ref().try_clone()?;
            file.rewind()?;
            *self = *Self::new(file);
        }
        self.skip_to(offset)?;
        let Some(overlap) = self.position.checked_sub(offset) else { return Ok(0) };
        let known = &self.behind[self.behind.len() - overlap as usize..];
        let (repeated, fresh) = buffer.split_at_mut(known.len().min(buffer.len()));
        repeated.copy_from_slice(&known[..repeated.len()]);
        Ok(repeated.len() + self.unpack(fresh)?)
    }

    fn skip_to(&mut self, offset: u64) -> io::Result<()> {
        let mut scratch = Vec::new();
        while self.position < offset {
            scratch.resize((offset - self.position).min(limits::CHUNK_BYTES as u64) as usize, 0);
            if self.unpack(&mut scratch)? < scratch.len() {
                break;
            }
        }
        Ok(())
    }

    fn unpack(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = fill(buffer, |rest, _| {
            if self.is_cut {
                return Ok(0);
            }
            match self.decoder.read(rest) {
                // The decoder's own errors carry no code from the system.
                Err(error) if error.raw_os_error().is_none() => {
                    self.is_cut = true;
                    Ok(0)
                }
                other => other,
            }
        })?;
        self.position += length as u64;
        self.behind.extend_from_slice(&buffer[length.saturating_sub(limits::TAIL_BYTES)..length]);
        self.behind.drain(..self.behind.len().saturating_sub(limits::TAIL_BYTES));
        Ok(length)
    }
}

/// Calls `read` with the rest of the buffer and the count so far, until one is full or the other ends.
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
