//! The state: the key-value tables that commit together with the records. All of it is kept in memory.
//!
//! On disk it is kept twice. The active segment's journal has a snapshot and every change since, and the
//! catalog has a copy of all tables but the idempotency keys.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;

use smallvec::SmallVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::compression::{Compressor, Decompressor};
use super::error::if_intact;
use super::frame::{self, FrameKind};
use super::limits;
use crate::model::{Change, KeyValue, Table};

/// A table's number, followed by the key within that table. The inline sizes fit an idempotency key and its
/// value, which are by far the most numerous entries.
type StateKey = SmallVec<[u8; 24]>;
type StateValue = SmallVec<[u8; 16]>;

/// The bytes of a `StateKey` and its new value, or `None` to remove it.
pub type Write<'a> = (&'a [u8], Option<&'a [u8]>);

/// These numbers are part of the format.
fn table_number(table: Table) -> u8 {
    match table {
        Table::Checkpoints => 1,
        Table::DriftGroups => 2,
        Table::Notifications => 3,
        Table::Cursors => 4,
        Table::IdempotencyKeys => 5,
        Table::Metadata => 6,
        Table::KnownIssues => 7,
    }
}

/// Idempotency keys are only in the journal. Fifty thousand would cost sled 20 MB of memory and as much disk.
fn is_in_catalog(key: &[u8]) -> bool {
    key.first() != Some(&table_number(Table::IdempotencyKeys))
}

/// Keeps only the writes that are copied to the catalog.
pub fn catalog_writes<'a>(writes: impl Iterator<Item = Write<'a>>) -> impl Iterator<Item = Write<'a>> {
    writes.filter(|(key, _)| is_in_catalog(key))
}

fn full_key(table: Table, key: &[u8]) -> StateKey {
    let mut full = StateKey::from_slice(&[table_number(table)]);
    full.extend_from_slice(key);
    full
}

/// One commit's changes, with only the last change for each key.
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
    /// The wrapping sum of `entry_hash` over all entries. Each commit stores it, so recovery can tell whether
    /// the journal's or the catalog's copy is complete. Being a sum, it is updated without reading other
    /// entries.
    digest: u64,
    /// The size of all keys and values.
    bytes: u64,
    /// The part of `bytes` that the catalog holds too.
    catalog_bytes: u64,
}

/// An entry's part of the digest. Entries that the catalog lacks add nothing, so both copies have the same
/// digest.
fn entry_hash(key: &[u8], value: Option<&[u8]>) -> u64 {
    match value {
        Some(value) if is_in_catalog(key) => xxh3_64_with_seed(value, xxh3_64(key)),
        _ => 0,
    }
}

/// The digest after one key's value has changed from `old` to `new`.
fn updated_digest(digest: u64, key: &[u8], old: Option<&[u8]>, new: Option<&[u8]>) -> u64 {
    digest.wrapping_sub(entry_hash(key, old)).wrapping_add(entry_hash(key, new))
}

impl StoreState {
    pub fn digest(&self) -> u64 {
        self.digest
    }

    /// The digest that the state would have with this delta applied.
    pub fn digest_after(&self, delta: &Delta) -> u64 {
        let mut digest = self.digest;
        for (key, new) in delta.writes() {
            let old = self.entries.get(key).map(StateValue::as_slice);
            digest = updated_digest(digest, key, old, new);
        }
        digest
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn catalog_bytes(&self) -> u64 {
        self.catalog_bytes
    }

    pub fn apply(&mut self, (key, new): Write) {
        let old = match new {
            Some(value) => self.entries.insert(StateKey::from_slice(key), StateValue::from_slice(value)),
            None => self.entries.remove(key),
        };
        let old = old.as_deref();
        let size = |value: Option<&[u8]>| value.map_or(0, |value| (key.len() + value.len()) as u64);
        self.bytes = self.bytes + size(new) - size(old);
        if is_in_catalog(key) {
            self.catalog_bytes = self.catalog_bytes + size(new) - size(old);
        }
        self.digest = updated_digest(self.digest, key, old, new);
    }

    /// Completes the catalog's copy of the state with the entries that only the journal holds.
    pub fn with_journal_only_entries(mut self, journal: &Self) -> Self {
        for (key, value) in journal.snapshot() {
            if !is_in_catalog(key) {
                self.apply((key, value));
            }
        }
        self
    }

    /// The writes that recreate this state from an empty one.
    pub fn snapshot(&self) -> impl Iterator<Item = Write<'_>> {
        self.entries.iter().map(|(key, value)| (key.as_slice(), Some(value.as_slice())))
    }

    /// One table's entries, in key order.
    pub fn entries(&self, table: Table) -> Vec<KeyValue> {
        let start = full_key(table, &[]);
        let end = StateKey::from_slice(&[table_number(table) + 1]);
        self.entries.range(start..end).map(|(key, value)| (key[1..].to_vec(), value.to_vec())).collect()
    }

    pub fn entry(&self, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        self.entries.get(&full_key(table, key)).map(|value| value.to_vec())
    }

    /// The value for the key of a [`Write`].
    pub fn value(&self, full_key: &[u8]) -> Option<&[u8]> {
        self.entries.get(full_key).map(StateValue::as_slice)
    }

    /// Applies the journal frames at these offsets, and skips damaged ones. Compare the digest afterwards to
    /// learn whether a skipped frame mattered.
    pub fn replay(mut self, file: &File, offsets: impl IntoIterator<Item = u64>) -> io::Result<Self> {
        let mut buffer = Vec::new();
        let mut decompressor = Decompressor::default();
        for offset in offsets {
            let payload = frame::read(file, offset, FrameKind::Changes, &mut buffer);
            if let Some(payload) = if_intact(payload)? {
                if_intact(self.apply_frame(payload, &mut decompressor))?;
            }
        }
        Ok(self)
    }

    fn apply_frame(&mut self, payload: &[u8], decompressor: &mut Decompressor) -> io::Result<()> {
        let mut writes = decompressor.decompress(payload)?;
        while !writes.is_empty() {
            self.apply(frame::take(&mut writes)?);
        }
        Ok(())
    }
}

/// Appends the writes to `out` as journal frames, each of at most about a block's size before compression.
pub fn append_journal<'a>(
    writes: impl Iterator<Item = Write<'a>>,
    compressor: &mut Compressor,
    out: &mut Vec<u8>,
) -> io::Result<()> {
    let mut writes = writes.peekable();
    let mut raw = Vec::new();
    while let Some(write) = writes.next() {
        frame::put(&mut raw, &write);
        if raw.len() >= limits::BLOCK_BYTES || writes.peek().is_none() {
            frame::append(out, FrameKind::Changes, &[compressor.compress(&raw)?])?;
            raw.clear();
        }
    }
    Ok(())
}
