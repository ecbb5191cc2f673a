//! `errd store verify`: reads a whole store without changing it, and reports the damage that a start would
//! repair.

use std::fmt;
use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use serde::Serialize;

use super::catalog::{Catalog, CatalogError, Contents};
use super::damage::Damage;
use super::directory::Directory;
use super::recovery::{Recovery, SegmentListing};
use super::{Error, FORMAT, segment};
use crate::model::InstanceId;
use crate::model::text::counted;

/// It serializes to the command's JSON output, and displays as its text output.
#[derive(Debug, Serialize)]
pub struct VerifyReport {
    pub instance: String,
    pub format_version: u32,
    pub segments: u64,
    /// The records that can be read.
    pub records: u64,
    /// The part of `records` that is in sealed segments.
    pub sealed_records: u64,
    /// The size of the sealed segments.
    pub sealed_bytes: u64,
    /// Why the catalog was not checked, if it was not.
    pub catalog_unchecked: Option<String>,
    pub damage: Vec<Damage>,
    /// The paths of what earlier repairs put in the quarantine.
    #[serde(rename = "set_aside")]
    pub quarantined: Vec<String>,
}

impl VerifyReport {
    pub fn is_intact(&self) -> bool {
        self.damage.is_empty()
    }
}

impl fmt::Display for VerifyReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let records = counted(self.records, "intact record");
        let segments = counted(self.segments, "segment");
        writeln!(f, "store {}, format {}: {records} in {segments}", self.instance, self.format_version)?;
        if let Some(reason) = &self.catalog_unchecked {
            writeln!(f, "the catalog was not checked: {reason}")?;
        }
        for path in &self.quarantined {
            writeln!(f, "an earlier repair quarantined {path}")?;
        }
        for damage in &self.damage {
            writeln!(f, "{damage}")?;
        }
        if self.is_intact() {
            write!(f, "no damage found")
        } else {
            write!(f, "`errd run` quarantines the damage and keeps everything else")
        }
    }
}

/// Checks every file of a store. While a daemon has the store, it skips the catalog and any commit in
/// progress.
pub fn verify(dir: &Path) -> Result<VerifyReport, Error> {
    let directory = Directory::new(dir);
    let (recovery, catalog_unchecked) = match directory.lock_to_read() {
        Ok(_lock) => plan_without_daemon(&directory)?,
        Err(Error::InUse(_)) => (plan_beside_daemon(&directory)?, Some("a running errd has it".into())),
        Err(error) => return Err(error),
    };
    let Recovery { instance, closed, tail, damage, .. } = recovery;
    let mut report = VerifyReport {
        instance: instance.to_string(),
        format_version: FORMAT,
        segments: u64::from(tail.is_some()),
        records: tail.map_or(0, |tail| tail.scan.index.extent.records),
        sealed_records: 0,
        sealed_bytes: 0,
        catalog_unchecked,
        damage,
        quarantined: quarantined_paths(&directory),
    };
    // Recovery has read the active segment in full, but not the closed ones.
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

fn quarantined_paths(directory: &Directory) -> Vec<String> {
    let Ok(entries) = fs::read_dir(directory.quarantine()) else { return Vec::new() };
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path().display().to_string()).collect();
    paths.sort();
    paths
}

/// Plans a recovery as a start would. Also returns why the catalog was not checked, if it was not.
fn plan_without_daemon(directory: &Directory) -> Result<(Recovery, Option<String>), Error> {
    let listing = SegmentListing::read_existing(directory)?;
    let catalog = read_catalog_copy(&directory.catalog());
    let unchecked = match &catalog {
        Err(CatalogError::Unavailable(cause)) => {
            Some(format!("it cannot be copied to the temporary directory: {cause}"))
        }
        _ => None,
    };
    Ok((Recovery::plan(directory, listing, catalog)?, unchecked))
}

fn plan_beside_daemon(directory: &Directory) -> Result<Recovery, Error> {
    const ATTEMPTS: usize = 10;
    let mut listing = SegmentListing::read_existing(directory);
    for _ in 1..ATTEMPTS {
        if !raced_with_daemon(&listing) {
            break;
        }
        listing = SegmentListing::read_existing(directory);
    }
    let mut listing = listing?;
    if let Some(tail) = &mut listing.tail {
        // Bytes after the last commit are a commit in progress, and not damage.
        tail.cut_to_last_commit();
    }
    Recovery::plan(directory, listing, Err(CatalogError::Unfinished))
}

/// Whether the daemon seems to have sealed or deleted a segment while the files were being listed and opened.
fn raced_with_daemon(listing: &Result<SegmentListing, Error>) -> bool {
    match listing {
        Ok(listing) => listing.tail.is_none(),
        Err(error) => matches!(error, Error::Io { cause, .. } if cause.kind() == io::ErrorKind::NotFound),
    }
}

/// Reads a temporary copy of the catalog, because sled writes to the files that it opens.
fn read_catalog_copy(catalog: &Path) -> Result<Contents, CatalogError> {
    Catalog::require_finished(catalog)?;
    let scratch = std::env::temp_dir().join(format!("errd-verify-{}", InstanceId::random()));
    DirBuilder::new().mode(0o700).create(&scratch).map_err(CatalogError::Unavailable)?;
    let copy = scratch.join("catalog");
    let contents = match copy_tree(catalog, &copy) {
        Ok(()) => Catalog::open(&copy).map(|(_catalog, contents)| contents),
        Err(error) => Err(CatalogError::Unavailable(error)),
    };
    let _ = fs::remove_dir_all(&scratch);
    contents
}

fn copy_tree(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        io::copy(&mut File::open(from)?, &mut File::create(to)?)?;
        return Ok(());
    }
    fs::create_dir(to)?;
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        copy_tree(&from.join(&name), &to.join(&name))?;
    }
    Ok(())
}
