//! The state that commits with the records, and its journal in the open segment.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;

use smallvec::SmallVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::error::if_intact;
use super::frame::{self, Compressor, Decompressor, FrameKind};
use super::limits;
use crate::model::{Change, KeyValue, Table};

/// A table's number, then the key within it. An idempotency key and its value need no allocation.
type StateKey = SmallVec<[u8; 24]>;
type StateValue = SmallVec<[u8; 16]>;

/// A key and its new value, or `None` to remove it.
pub type Write<'a> = (&'a [u8], Option<&'a [u8]>);

/// Part of the format.
fn number(table: Table) -> u8 {
    match table {
        Table::Checkpoints => 1,
        Table::DriftGroups => 2,
        Table::Notifications => 3,
        Table::Cursors => 4,
        Table::IdempotencyKeys => 5,
    }
}

/// Idempotency keys are in the journal alone. Fifty thousand would cost sled 20 MB of memory and as much disk.
fn is_catalogued(key: &[u8]) -> bool {
    key.first() != Some(&number(Table::IdempotencyKeys))
}

/// The writes that the catalog is to hear of.
pub fn catalogued<'a>(writes: impl Iterator<Item = Write<'a>>) -> impl Iterator<Item = Write<'a>> {
    writes.filter(|(key, _)| is_catalogued(key))
}

fn full_key(table: Table, key: &[u8]) -> StateKey {
    let mut full = StateKey::from_slice(&[number(table)]);
    full.extend_from_slice(key);
    full
}

/// One commit's changes, with only the last for each key.
pub struct Delta<'a>(BTreeMap<StateKey, Option<&'a [u8]>>);

impl<'a> Delta<'a> {
    pub fn of(changes: &'a [Change]) -> Self {
        let mut latest = BTreeMap::new();
        for change in changes {
            latest.insert(full_key(change.table, &change.key), change.value.as_deref());
        }
        Self(latest)
    }

    pub fn writes(&self) -> impl Iterator<Item = Write<'_>> {
        self.0.iter().map(|(key, value)| (key.as_slice(), *value))
    }
}

#[derive(Debug, Default)]
pub struct StoreState {
    entries: BTreeMap<StateKey, StateValue>,
    /// The sum of the catalogued entries' hashes. Each commit states it, which shows whether a copy is whole.
    digest: u64,
    bytes: u64,
    catalogued_bytes: u64,
}

fn hash(key: &[u8], value: Option<&[u8]>) -> u64 {
    value.filter(|_| is_catalogued(key)).map_or(0, |value| xxh3_64_with_seed(value, xxh3_64(key)))
}

impl StoreState {
    pub fn digest(&self) -> u64 {
        self.digest
    }

    pub fn digest_after(&self, delta: &Delta) -> u64 {
        delta.writes().fold(self.digest, |digest, (key, new)| {
            let old = self.entries.get(key).map(StateValue::as_slice);
            digest.wrapping_sub(hash(key, old)).wrapping_add(hash(key, new))
        })
    }

    /// The size of all keys and values.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn catalogued_bytes(&self) -> u64 {
        self.catalogued_bytes
    }

    pub fn apply(&mut self, (key, new): Write) {
        let old = match new {
            Some(value) => self.entries.insert(StateKey::from_slice(key), StateValue::from_slice(value)),
            None => self.entries.remove(key),
        };
        let size = |value: Option<&[u8]>| value.map_or(0, |value| (key.len() + value.len()) as u64);
        self.bytes = self.bytes + size(new) - size(old.as_deref());
        if is_catalogued(key) {
            self.catalogued_bytes = self.catalogued_bytes + size(new) - size(old.as_deref());
        }
        self.digest = self.digest.wrapping_sub(hash(key, old.as_deref())).wrapping_add(hash(key, new));
    }

    /// Adds to the catalog's copy what only the journal holds.
    pub fn completed_from(mut self, journal: &Self) -> Self {
        journal.snapshot().filter(|(key, _)| !is_catalogued(key)).for_each(|write| self.apply(write));
        self
    }

    /// The writes that make these tables out of none.
    pub fn snapshot(&self) -> impl Iterator<Item = Write<'_>> {
        self.entries.iter().map(|(key, value)| (key.as_slice(), Some(value.as_slice())))
    }

    pub fn entries(&self, table: Table) -> Vec<KeyValue> {
        let entries = self.entries.range(full_key(table, &[])..StateKey::from_slice(&[number(table) + 1]));
        entries.map(|(key, value)| (key[1..].to_vec(), value.to_vec())).collect()
    }

    pub fn entry(&self, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        self.entries.get(&full_key(table, key)).map(|value| value.to_vec())
    }

    /// Applies the journal's frames at these offsets. The digest tells whether any that mattered was damaged.
    pub fn replay(mut self, file: &File, offsets: impl IntoIterator<Item = u64>) -> io::Result<Self> {
        let (mut buffer, mut decompressor) = (Vec::new(), Decompressor::default());
        for offset in offsets {
            if_intact(frame::read(file, offset, FrameKind::Changes, &mut buffer).and_then(|packed| {
                let mut writes = decompressor.decompress(packed)?;
                while !writes.is_empty() {
                    self.apply(frame::take(&mut writes)?);
                }
                Ok(())
            }))?;
        }
        Ok(self)
    }
}

/// Appends writes as frames of a block's size.
pub fn journal<'a>(
    writes: impl Iterator<Item = Write<'a>>,
    compressor: &mut Compressor,
    out: &mut Vec<u8>,
) -> io::Result<()> {
    let (mut writes, mut raw) = (writes.peekable(), Vec::new());
    while let Some(write) = writes.next() {
        frame::put(&mut raw, &write);
        if raw.len() >= limits::BLOCK_BYTES || writes.peek().is_none() {
            frame::append(out, FrameKind::Changes, &[compressor.compress(&raw)?])?;
            raw.clear();
        }
    }
    Ok(())
}
