//! A small hash table and a filter of keys. Their hashes read only the two ends of a key, so they are cheap.

use indexmap::IndexSet;

use crate::model::Name;

/// A table has at least this many slots for each key, so that a search seldom looks at two.
const SLOTS_PER_KEY: usize = 3;

#[derive(Debug, Default)]
pub struct KeyTable {
    keys: Vec<Name>,
    /// Their number is a power of two, or 0 if there are no keys. A key is in the first free slot from its hash on.
    slots: Box<[Option<KeySlot>]>,
}

#[derive(Clone, Copy, Debug)]
struct KeySlot {
    summary: KeySummary,
    /// The index in `keys`.
    position: u32,
}

/// A key's length, and its first and last four bytes. That is all of a key of up to eight bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct KeySummary {
    first: u32,
    last: u32,
    length: u32,
}

impl KeySummary {
    #[inline(always)]
    fn of(key: &[u8]) -> Self {
        let length = key.len() as u32;
        if let (Some(&first), Some(&last)) = (key.first_chunk(), key.last_chunk()) {
            return Self { first: u32::from_le_bytes(first), last: u32::from_le_bytes(last), length };
        }
        Self { first: key.iter().fold(0, |word, &byte| (word << 8) | u32::from(byte)), last: 0, length }
    }

    #[inline(always)]
    fn hash(self) -> usize {
        let word = (u64::from(self.first) << 32) | u64::from(self.last ^ self.length);
        // The multiplication mixes every byte into the top bits, and the swap brings those to the bottom.
        word.wrapping_mul(0x9E37_79B9_7F4A_7C15).swap_bytes() as usize
    }
}

impl KeyTable {
    /// The index of `key` among the distinct keys, in the order in which they were given.
    #[inline(always)]
    pub fn position(&self, key: &str) -> Option<usize> {
        let slot = (*self.slots.get(self.slot_for(key))?)?;
        Some(slot.position as usize)
    }

    /// The index of the slot that has this key, or else of the free one that it would take.
    #[inline(always)]
    fn slot_for(&self, key: &str) -> usize {
        let summary = KeySummary::of(key.as_bytes());
        let mask = self.slots.len().wrapping_sub(1);
        let mut index = summary.hash() & mask;
        while let Some(Some(slot)) = self.slots.get(index) {
            if slot.summary == summary && (key.len() <= 8 || self.keys[slot.position as usize] == key) {
                break;
            }
            index = (index + 1) & mask;
        }
        index
    }
}

impl<'k> FromIterator<&'k str> for KeyTable {
    fn from_iter<I: IntoIterator<Item = &'k str>>(keys: I) -> Self {
        let distinct: IndexSet<&str, foldhash::fast::RandomState> = keys.into_iter().collect();
        if distinct.is_empty() {
            return Self::default();
        }
        let slot_count = (distinct.len() * SLOTS_PER_KEY).next_power_of_two();
        let mut table = Self { keys: Vec::new(), slots: vec![None; slot_count].into() };
        for (position, key) in (0..).zip(distinct) {
            let index = table.slot_for(key);
            table.slots[index] = Some(KeySlot { summary: KeySummary::of(key.as_bytes()), position });
            table.keys.push(key.into());
        }
        table
    }
}

/// A set of keys as a Bloom filter: it may seem to have a key that it lacks, but never the other way round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyFilter(u128);

impl KeyFilter {
    pub const ALL: Self = Self(u128::MAX);

    pub fn add(&mut self, key: &[u8]) {
        self.0 |= 1 << (KeySummary::of(key).hash() % u128::BITS as usize);
    }

    pub fn may_have_all(self, keys: Self) -> bool {
        self.0 & keys.0 == keys.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_differ_in_any_byte_or_only_in_length_have_their_own_positions() {
        let mut keys = vec![String::new()];
        for length in 1..14 {
            keys.push("a".repeat(length));
            keys.extend((0..length).map(|at| format!("{}b{}", "a".repeat(at), "a".repeat(length - at - 1))));
        }
        let table: KeyTable = keys.iter().chain(&keys).map(String::as_str).collect();
        for (position, key) in keys.iter().enumerate() {
            assert_eq!(table.position(key), Some(position), "{key}");
        }
        assert_eq!(table.position("aaaaacaaaaa"), None);
        assert_eq!(KeyTable::default().position(""), None);
    }
}
