//! Reads a whole store, and says what a start would find and what a query would miss.

use std::fmt;
use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use serde::Serialize;

use super::catalog::{Catalog, CatalogError, Contents};
use super::damage::Damage;
use super::directory::Directory;

use super::recovery::{RecoveredTail, Recovery, SegmentListing};
use super::{Error, FORMAT, segment};
use crate::model::InstanceId;
use crate::model::text::counted;

/// Its `Display` is the text for people.
#[derive(Debug, Serialize)]
pub struct VerifyReport {
    pub instance: String,
    pub format_version: u32,
    pub segments: u64,
    /// Those that can be read.
    pub records: u64,
    /// The part of `records` that is in sealed segments, and the size of those.
    pub sealed_records: u64,
    pub sealed_bytes: u64,
    /// Why the catalog was not checked, if it was not.
    pub catalog_unchecked: Option<String>,
    pub damage: Vec<Damage>,
    /// What earlier repairs kept of the damage that they found.
    pub set_aside: Vec<String>,
}

impl VerifyReport {
    pub fn is_intact(&self) -> bool {
        self.damage.is_empty()
    }
}

impl fmt::Display for VerifyReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (records, segments) = (counted(self.records, "sound record"), counted(self.segments, "segment"));
        writeln!(f, "store {}, format {}: {records} in {segments}", self.instance, self.format_version)?;
        self.catalog_unchecked
            .iter()
            .try_for_each(|why| writeln!(f, "the catalog was not checked: {why}"))?;
        self.set_aside.iter().try_for_each(|path| writeln!(f, "an earlier repair set aside {path}"))?;
        self.damage.iter().try_for_each(|damage| writeln!(f, "{damage}"))?;
        match self.is_intact() {
            true => write!(f, "no damage found"),
            false => write!(f, "`errd run` sets the damage aside and keeps everything else"),
        }
    }
}

/// Changes nothing. Beside a daemon it checks the segments, and leaves out the catalog and the commit under way.
pub fn verify(dir: &Path) -> Result<VerifyReport, Error> {
    let directory = Directory::new(dir);
    let (recovery, catalog_unchecked) = match directory.lock_to_read() {
        Ok(_lock) => examine_at_rest(&directory)?,
        Err(Error::InUse(_)) => (examine_in_use(&directory)?, Some("a running errd has it".into())),
        Err(error) => return Err(error),
    };
    let Recovery { instance, closed, tail, damage, .. } = recovery;
    let kept = fs::read_dir(directory.damaged()).into_iter().flatten().flatten();
    let mut report = VerifyReport {
        instance: instance.to_string(),
        format_version: FORMAT,
        segments: u64::from(tail.is_some()),
        records: tail.map_or(0, |tail| tail.scan.index.extent.records),
        sealed_records: 0,
        sealed_bytes: 0,
        catalog_unchecked,
        damage,
        set_aside: kept.map(|entry| entry.path().display().to_string()).collect(),
    };
    report.set_aside.sort();
    for segment in &closed {
        let inspected = segment::inspect(segment, instance).map_err(Error::io("read", &segment.file.path))?;
        let Some((records, damage)) = inspected else { continue };
        report.segments += 1;
        report.records += records;
        report.damage.extend(damage);
        if segment.is_sealed() {
            report.sealed_records += records;
            report.sealed_bytes += segment.bytes();
        }
    }
    Ok(report)
}

fn examine_at_rest(directory: &Directory) -> Result<(Recovery, Option<String>), Error> {
    let listing = SegmentListing::read_existing(directory)?;
    let catalog = read_copy(&directory.catalog());
    let unchecked = match &catalog {
        Err(CatalogError::Unavailable(cause)) => {
            Some(format!("it cannot be copied to the temporary directory: {cause}"))
        }
        _ => None,
    };
    Ok((Recovery::plan(directory, listing, catalog)?, unchecked))
}

fn examine_in_use(directory: &Directory) -> Result<Recovery, Error> {
    const ATTEMPTS: usize = 10;
    // The daemon may seal or retire a segment between its listing and its opening.
    let has_moved = |found: &Result<SegmentListing, Error>| match found {
        Ok(listing) => listing.tail.is_none(),
        Err(error) => matches!(error, Error::Io { cause, .. } if cause.kind() == io::ErrorKind::NotFound),
    };
    let steady =
        (1..ATTEMPTS).map(|_| SegmentListing::read_existing(directory)).find(|found| !has_moved(found));
    let mut listing = steady.unwrap_or_else(|| SegmentListing::read_existing(directory))?;
    listing.tail.as_mut().map(RecoveredTail::cut_to_last_commit);
    Recovery::plan(directory, listing, Err(CatalogError::Unfinished))
}

/// sled writes as it opens, so it is given a copy.
fn read_copy(catalog: &Path) -> Result<Contents, CatalogError> {
    Catalog::require_finished(catalog)?;
    let scratch = std::env::temp_dir().join(format!("errd-verify-{}", InstanceId::random()));
    DirBuilder::new().mode(0o700).create(&scratch).map_err(CatalogError::Unavailable)?;
    let copy = scratch.join("catalog");
    let opened =
        copy_tree(catalog, &copy).map_err(CatalogError::Unavailable).and_then(|()| Catalog::open(&copy));
    let contents = opened.map(|(_, contents)| contents);
    let _ = fs::remove_dir_all(&scratch);
    contents
}

fn copy_tree(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return io::copy(&mut fs::File::open(from)?, &mut fs::File::create(to)?).map(drop);
    }
    fs::create_dir(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        let name = entry?.file_name();
        copy_tree(&from.join(&name), &to.join(&name))
    })
}
