//! Remembers which requests were stored, so that a retry stores nothing twice.

use std::collections::VecDeque;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::limits;
use crate::model::{Change, KeyValue, Table};

/// A sender's key and what it sent, both as hashes: neither is kept as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IdempotencyKey {
    key: u128,
    content: u64,
}

impl IdempotencyKey {
    pub fn new(key: &[u8], content: &[u8]) -> Self {
        Self { key: xxh3_128(key), content: xxh3_64(content) }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Use {
    content: u64,
    first_sequence: u64,
}

#[derive(Debug, PartialEq)]
pub enum Claim {
    New,
    Repeated { first_sequence: u64 },
    Reused,
}

#[derive(Debug, Default)]
pub struct IdempotencyKeys {
    uses: HashMap<u128, Use>,
    oldest_first: VecDeque<u128>,
}

impl IdempotencyKeys {
    pub fn restore(entries: &[KeyValue]) -> Self {
        let decode = |(key, value): &KeyValue| {
            Some((u128::from_be_bytes(*key.first_chunk()?), postcard::from_bytes(value).ok()?))
        };
        let mut uses: Vec<(u128, Use)> = entries.iter().filter_map(decode).collect();
        uses.sort_unstable_by_key(|(_, used)| used.first_sequence);
        Self { oldest_first: uses.iter().map(|&(key, _)| key).collect(), uses: uses.into_iter().collect() }
    }

    /// Takes the key for the records from `first_sequence` on, unless it is taken.
    pub fn claim(&mut self, key: IdempotencyKey, first_sequence: u64, changes: &mut Vec<Change>) -> Claim {
        match self.uses.get(&key.key) {
            Some(used) if used.content == key.content => {
                return Claim::Repeated { first_sequence: used.first_sequence };
            }
            Some(_) => return Claim::Reused,
            None => {}
        }
        if self.uses.len() >= limits::IDEMPOTENCY_KEYS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.uses.remove(&oldest);
            changes.push(Change::remove(Table::IdempotencyKeys, oldest.to_be_bytes()));
        }
        let used = Use { content: key.content, first_sequence };
        let value = postcard::to_stdvec(&used).expect("two integers always encode");
        changes.push(Change::put(Table::IdempotencyKeys, key.key.to_be_bytes(), value));
        self.uses.insert(key.key, used);
        self.oldest_first.push_back(key.key);
        Claim::New
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_known_after_a_restart_and_only_with_its_own_body() {
        let mut changes = Vec::new();
        assert_eq!(
            IdempotencyKeys::default().claim(IdempotencyKey::new(b"k", b"a"), 7, &mut changes),
            Claim::New
        );
        let stored: Vec<_> = changes.drain(..).map(|change| (change.key, change.value.unwrap())).collect();

        let mut keys = IdempotencyKeys::restore(&stored);
        let repeated = keys.claim(IdempotencyKey::new(b"k", b"a"), 9, &mut changes);
        assert_eq!(repeated, Claim::Repeated { first_sequence: 7 });
        assert_eq!(keys.claim(IdempotencyKey::new(b"k", b"b"), 9, &mut changes), Claim::Reused);
        assert_eq!(changes, []);
    }

    #[test]
    fn the_oldest_key_makes_room() {
        let key = |number: usize| IdempotencyKey::new(&number.to_le_bytes(), b"");
        let (mut keys, mut changes) = (IdempotencyKeys::default(), Vec::new());
        for number in 0..=limits::IDEMPOTENCY_KEYS {
            keys.claim(key(number), number as u64, &mut changes);
        }
        assert_eq!(keys.uses.len(), limits::IDEMPOTENCY_KEYS);
        assert_eq!(keys.claim(key(1), 0, &mut changes), Claim::Repeated { first_sequence: 1 });
        assert_eq!(keys.claim(key(0), 0, &mut changes), Claim::New);
    }
}
