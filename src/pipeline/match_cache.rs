//! Caches the result of matching and validating an object.
//!
//! A producer repeats a few dozen errors, each time with other ids and messages. The cache key is the
//! object's text, with every string and number that no contract inspects replaced by a byte for its type. So
//! these two objects share one entry:
//!
//! ```text
//! {"error":{"code":"NOT_FOUND","message":"No repo a."},"requestId":"r1"}
//! {"error":{"code":"NOT_FOUND","message":"No repo b."},"requestId":"r2"}
//! {"error":{"code":"NOT_FOUND","message":<string>},"requestId":<string>}   their key
//! ```
//!
//! That assumes a contract that reads only `code`. `Contract::inspected_keys` lists the keys that one reads.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;

use super::limits;
use crate::json::{JsonKind, KeyTable, Value};

pub struct MatchCache<T> {
    /// The JSON keys whose values stay in the cache key.
    inspected_keys: KeyTable,
    /// Once it holds this much, it is cleared.
    max_bytes: usize,
    state: Mutex<CacheState<T>>,
}

struct CacheState<T> {
    entries: HashMap<Box<[u8]>, Arc<T>>,
    /// The approximate size of all keys and results.
    bytes: usize,
    /// A reused buffer for building the key, so that a cache hit allocates nothing.
    key_buffer: Vec<u8>,
}

impl<T> MatchCache<T> {
    pub fn new<'k>(inspected_keys: impl Iterator<Item = &'k str>, max_bytes: usize) -> Self {
        let state = Mutex::new(CacheState { entries: HashMap::default(), bytes: 0, key_buffer: Vec::new() });
        Self { inspected_keys: inspected_keys.collect(), max_bytes, state }
    }

    /// Returns the cached result for this object, or calls `compute` and caches what it returns.
    ///
    /// `key_suffix` must encode everything besides the object that the result depends on. `compute` returns
    /// the result and its size in bytes, and runs without the lock held.
    pub fn get_or_insert_with(
        &self,
        object: Value,
        key_suffix: &[u8],
        compute: impl FnOnce() -> (T, usize),
    ) -> Arc<T> {
        if object.span().len() > limits::CACHED_OBJECT_BYTES {
            let (result, _) = compute();
            return Arc::new(result);
        }
        let key = {
            let CacheState { entries, key_buffer, .. } = &mut *self.lock();
            CacheKey::write(key_buffer, object, &self.inspected_keys);
            key_buffer.extend_from_slice(key_suffix);
            if let Some(cached) = entries.get(&key_buffer[..]) {
                return cached.clone();
            }
            Box::<[u8]>::from(&key_buffer[..])
        };
        let (result, result_bytes) = compute();
        let result = Arc::new(result);
        let mut state = self.lock();
        if state.bytes > self.max_bytes {
            // Clearing everything is simpler than evicting, and the frequent errors are soon cached again.
            state.entries.clear();
            state.bytes = 0;
        }
        state.bytes += key.len() + size_of::<T>() + result_bytes;
        state.entries.insert(key, result.clone());
        result
    }

    fn lock(&self) -> MutexGuard<'_, CacheState<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Leaves out the entries, because cache keys are not redacted.
impl<T> fmt::Debug for MatchCache<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MatchCache").field("inspected_keys", &self.inspected_keys).finish_non_exhaustive()
    }
}

/// A cache key while it is being written.
struct CacheKey<'a> {
    bytes: &'a mut Vec<u8>,
    inspected_keys: &'a KeyTable,
    /// The object's text that has not been copied or skipped yet.
    rest: &'a [u8],
    /// Where `rest` starts in the document.
    offset: usize,
}

impl CacheKey<'_> {
    fn write(bytes: &mut Vec<u8>, object: Value, inspected_keys: &KeyTable) {
        bytes.clear();
        let mut key =
            CacheKey { bytes, inspected_keys, rest: object.raw().as_bytes(), offset: object.span().start };
        key.blank_members(object);
        key.bytes.extend_from_slice(key.rest);
    }

    fn blank_members(&mut self, object: Value) {
        for (key, value) in object.members() {
            self.blank(key, value);
        }
    }

    fn blank_items(&mut self, key: Value, array: Value) {
        array.items().for_each(|item| self.blank(key, item));
    }

    /// Replaces a string or number that no contract inspects with a tag for its type: 0 for a string, 1 for a
    /// fraction and 2 for an integer. JSON text never contains those bytes, so keys cannot collide.
    #[inline(always)]
    fn blank(&mut self, key: Value, value: Value) {
        let type_tag = match value.kind() {
            JsonKind::Object => return self.blank_members(value),
            JsonKind::Array => return self.blank_items(key, value),
            JsonKind::Null | JsonKind::Bool => return,
            _ if self.inspected_keys.position(key.as_str().unwrap_or_default()).is_some() => return,
            JsonKind::String => 0,
            JsonKind::Number => 1 + u8::from(value.is_integer()),
        };
        let span = value.span();
        self.bytes.extend_from_slice(&self.rest[..span.start - self.offset]);
        self.bytes.push(type_tag);
        self.rest = &self.rest[span.end - self.offset..];
        self.offset = span.end;
    }
}
