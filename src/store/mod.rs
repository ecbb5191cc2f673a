//! Compressed segments, with sled as the catalog.

use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::model::time::Period;
use crate::model::{Change, Count, Field, Filter, Overview, Page, Query, Record, RecordId, Table};

/// The `[retention]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    pub max_age: Period,
    pub max_size: ByteSize,
}

impl Default for Retention {
    fn default() -> Self {
        Self { max_age: Period(std::time::Duration::from_hours(14 * 24)), max_size: ByteSize::gib(1) }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0} is in use")]
    InUse(PathBuf),
    #[error("no store in {0}")]
    NoStore(PathBuf),
    #[error("bad cursor")]
    BadCursor,
}

/// The writing half. One process at a time has it.
#[derive(Debug)]
pub struct Store {}

impl Store {
    /// Creates the store, or opens and repairs it.
    pub fn open(_dir: &Path, _retention: Retention) -> Result<Self, Error> {
        todo!()
    }

    pub fn reader(&self) -> Reader {
        todo!()
    }

    /// The id that the next committed record must have.
    pub fn next_id(&self) -> RecordId {
        todo!()
    }

    /// Makes stamped records and changes durable, all or none. After an error the store is as it was,
    /// readers go on, and a later call tries again.
    pub fn commit(&mut self, _records: &[&[Record]], _changes: &[Change]) -> Result<(), Error> {
        todo!()
    }

    /// Seals and retires segments as they fall due. Cheap when nothing is; called after each commit and once a second.
    pub fn maintain(&mut self, _now: Timestamp) -> Result<(), Error> {
        todo!()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stats {
    pub instance: String,
    pub format_version: u32,
    pub records: u64,
    pub segments: u64,
    /// Everything on disk, the catalog included.
    pub bytes: u64,
    pub oldest: Option<Timestamp>,
    pub newest: Option<Timestamp>,
    /// The sequence number of the newest record ever committed, or 0.
    pub last_sequence: u64,
}

/// Committed state. Its methods block on the disk.
#[derive(Clone, Debug)]
pub struct Reader {}

impl Reader {
    /// Opens a store that no daemon has; `InUse` when one does. Several may read at once.
    pub fn open(_dir: &Path) -> Result<Self, Error> {
        todo!()
    }

    pub fn query(&self, _query: &Query) -> Result<Page, Error> {
        todo!()
    }

    pub fn get(&self, _id: RecordId) -> Result<Option<Record>, Error> {
        todo!()
    }

    /// The records after this sequence number, oldest first: at most `limit`, and at most a few MB.
    /// A jump in their numbers is what retention or damage took.
    pub fn read_after(&self, _sequence: u64, _limit: usize) -> Result<Vec<Record>, Error> {
        todo!()
    }

    pub fn count_by(&self, _filter: &Filter, _field: Field) -> Result<Vec<Count>, Error> {
        todo!()
    }

    /// Answered from rollups, so it heeds the filter's times, service, contract, category, subtype and verdict only.
    pub fn overview(&self, _filter: &Filter, _now: Timestamp) -> Result<Overview, Error> {
        todo!()
    }

    /// In key order.
    pub fn entries(&self, _table: Table) -> Result<Vec<(Vec<u8>, Vec<u8>)>, Error> {
        todo!()
    }

    pub fn entry(&self, _table: Table, _key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        todo!()
    }

    pub fn stats(&self) -> Stats {
        todo!()
    }
}
