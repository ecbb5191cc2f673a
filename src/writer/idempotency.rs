//! Remembers the idempotency keys of stored requests, so that a retried request stores nothing twice.

use std::collections::VecDeque;
use std::ops::Range;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::limits;
use crate::model::{Change, KeyValue, Table};
use crate::store::{self, Reader};

/// Hashes of a sender's key and of the body that it sent. Neither is kept as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IdempotencyKey {
    key: u128,
    content: u64,
    record_count: Option<u64>,
}

impl IdempotencyKey {
    pub fn new(key: &[u8], content: &[u8]) -> Self {
        Self { key: xxh3_128(key), content: xxh3_64(content), record_count: None }
    }

    /// Has the number of the request's records stored with the key. A repeat cannot count them again if it holds
    /// only a part of an envelope, whose other lines came in other requests.
    pub fn with_record_count(self, count: usize) -> Self {
        Self { record_count: Some(count as u64), ..self }
    }

    /// The sequence numbers of the records of the request that first used the key, if their number was stored.
    pub fn first_records(&self, reader: &Reader) -> Result<Option<Range<u64>>, store::Error> {
        let value = reader.entry(Table::IdempotencyKeys, &self.key.to_be_bytes())?;
        let decoded = value.and_then(|value| postcard::from_bytes::<(FirstUse, Option<u64>)>(&value).ok());
        Ok(decoded
            .and_then(|(used, count)| Some(used.first_sequence..used.first_sequence.saturating_add(count?))))
    }
}

/// The request that first used a key. It is stored with postcard, so the order of fields must not change.
/// The number of its records may follow it, which a reader of this type alone ignores.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct FirstUse {
    /// The hash of its body.
    content: u64,
    /// The sequence number of its first record.
    first_sequence: u64,
}

#[derive(Debug, PartialEq)]
pub enum KeyStatus {
    New,
    /// The key was used before with the same body, so this is a retry.
    Repeated {
        first_sequence: u64,
    },
    /// The key was used before with another body, which is an error.
    Reused,
}

#[derive(Debug, Default)]
pub struct IdempotencyKeys {
    uses: HashMap<u128, FirstUse>,
    oldest_first: VecDeque<u128>,
}

impl IdempotencyKeys {
    pub fn restore(entries: &[KeyValue]) -> Self {
        let decode = |(key, value): &KeyValue| {
            let key = u128::from_be_bytes(*key.first_chunk()?);
            let used = postcard::from_bytes(value).ok()?;
            Some((key, used))
        };
        let mut uses: Vec<(u128, FirstUse)> = entries.iter().filter_map(decode).collect();
        uses.sort_unstable_by_key(|(_, used)| used.first_sequence);
        Self { oldest_first: uses.iter().map(|&(key, _)| key).collect(), uses: uses.into_iter().collect() }
    }

    /// Looks the key up. If it is new, remembers it for the records from `first_sequence` on, and adds the
    /// changes that store it.
    pub fn register(
        &mut self,
        key: IdempotencyKey,
        first_sequence: u64,
        changes: &mut Vec<Change>,
    ) -> KeyStatus {
        match self.uses.get(&key.key) {
            Some(used) if used.content == key.content => {
                return KeyStatus::Repeated { first_sequence: used.first_sequence };
            }
            Some(_) => return KeyStatus::Reused,
            None => {}
        }
        if self.uses.len() >= limits::IDEMPOTENCY_KEYS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.uses.remove(&oldest);
            changes.push(Change::remove(Table::IdempotencyKeys, oldest.to_be_bytes()));
        }
        let used = FirstUse { content: key.content, first_sequence };
        let value = postcard::to_stdvec(&(used, key.record_count)).expect("integers always encode");
        changes.push(Change::put(Table::IdempotencyKeys, key.key.to_be_bytes(), value));
        self.uses.insert(key.key, used);
        self.oldest_first.push_back(key.key);
        KeyStatus::New
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_known_after_a_restart_and_only_with_its_own_body() {
        let mut changes = Vec::new();
        assert_eq!(
            IdempotencyKeys::default().register(IdempotencyKey::new(b"k", b"a"), 7, &mut changes),
            KeyStatus::New
        );
        let stored: Vec<_> = changes.drain(..).map(|change| (change.key, change.value.unwrap())).collect();

        let mut keys = IdempotencyKeys::restore(&stored);
        let repeated = keys.register(IdempotencyKey::new(b"k", b"a"), 9, &mut changes);
        assert_eq!(repeated, KeyStatus::Repeated { first_sequence: 7 });
        assert_eq!(keys.register(IdempotencyKey::new(b"k", b"b"), 9, &mut changes), KeyStatus::Reused);
        assert_eq!(changes, []);
    }

    #[test]
    fn the_oldest_key_is_evicted() {
        let key = |number: usize| IdempotencyKey::new(&number.to_le_bytes(), b"");
        let mut keys = IdempotencyKeys::default();
        let mut changes = Vec::new();
        for number in 0..=limits::IDEMPOTENCY_KEYS {
            keys.register(key(number), number as u64, &mut changes);
        }
        assert_eq!(keys.uses.len(), limits::IDEMPOTENCY_KEYS);
        assert_eq!(keys.register(key(1), 0, &mut changes), KeyStatus::Repeated { first_sequence: 1 });
        assert_eq!(keys.register(key(0), 0, &mut changes), KeyStatus::New);
    }
}
