//! A small hash table of known keys. The hash reads only two bytes of a key, so a lookup is very cheap.

use smallvec::SmallVec;

use crate::model::Name;
use crate::simd::is_same;

const BUCKETS: usize = 64;

#[derive(Debug, Default)]
pub struct KeyTable {
    keys: Vec<Name>,
    /// Each bucket holds indexes into `keys`. An empty table has no buckets, since most of a contract's fields have
    /// no keys under them.
    buckets: Vec<SmallVec<[u32; 2]>>,
}

impl KeyTable {
    /// The index of `key` among the distinct keys, in the order in which they were given.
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

/// Hashes a key's length and its first and last bytes, which distinguish nearly all real keys.
#[inline(always)]
fn bucket(key: &str) -> usize {
    let value = |byte: Option<&u8>| usize::from(byte.copied().unwrap_or_default());
    (key.len() * 11 + value(key.as_bytes().first()) * 5 + value(key.as_bytes().last())) % BUCKETS
}
