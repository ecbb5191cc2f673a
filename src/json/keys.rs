//! A list of known keys, in which one is found without hashing all of it.

use smallvec::SmallVec;

use crate::model::Name;
use crate::simd::is_same;

const BUCKETS: usize = 64;

#[derive(Debug, Default)]
pub struct KeyTable {
    keys: Vec<Name>,
    /// Positions among the keys. Empty while there are none, as under most of a contract's fields.
    buckets: Vec<SmallVec<[u32; 2]>>,
}

impl KeyTable {
    /// Among the distinct keys, in the order in which they were given.
    #[inline(always)]
    pub fn position(&self, key: &str) -> Option<usize> {
        for &position in self.buckets.get(bucket(key))? {
            if is_same(self.keys[position as usize].as_bytes(), key.as_bytes()) {
                return Some(position as usize);
            }
        }
        None
    }
}

impl<'k> FromIterator<&'k str> for KeyTable {
    fn from_iter<I: IntoIterator<Item = &'k str>>(keys: I) -> Self {
        let mut known = Self::default();
        for key in keys {
            if known.position(key).is_none() {
                known.buckets.resize_with(BUCKETS, SmallVec::new);
                known.buckets[bucket(key)].push(known.keys.len() as u32);
                known.keys.push(key.into());
            }
        }
        known
    }
}

/// From a key's length and its first and last bytes, which tell nearly all real keys apart.
#[inline(always)]
fn bucket(key: &str) -> usize {
    let end = |byte: Option<&u8>| usize::from(byte.copied().unwrap_or_default());
    (key.len() * 11 + end(key.as_bytes().first()) * 5 + end(key.as_bytes().last())) % BUCKETS
}
