//! What was concluded about earlier objects, by their form.
//!
//! A producer repeats a few dozen errors, with other ids and messages. An object's form is its text without
//! the strings and numbers that no contract reads, so all objects of one form are matched and judged alike.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;

use super::limits;
use crate::json::{JsonKind, KeyTable, Value};

pub struct Precedents<T> {
    judged_keys: KeyTable,
    known: Mutex<Known<T>>,
}

struct Known<T> {
    by_form: HashMap<Box<[u8]>, Arc<T>>,
    bytes: usize,
    /// The buffer in which forms are written.
    latest: Vec<u8>,
}

impl<T> Precedents<T> {
    pub fn new<'k>(judged_keys: impl Iterator<Item = &'k str>) -> Self {
        let known = Mutex::new(Known { by_form: HashMap::default(), bytes: 0, latest: Vec::new() });
        Self { judged_keys: judged_keys.collect(), known }
    }

    /// What `decide` gave, with its weight in bytes, for the first object of this form in these circumstances.
    pub fn follow(&self, object: Value, circumstances: &[u8], decide: impl FnOnce() -> (T, usize)) -> Arc<T> {
        if object.span().len() > limits::PRECEDENT_OBJECT_BYTES {
            return Arc::new(decide().0);
        }
        let form = {
            let Known { by_form, latest, .. } = &mut *self.known();
            Form::write(latest, object, &self.judged_keys);
            latest.extend_from_slice(circumstances);
            if let Some(precedent) = by_form.get(&latest[..]) {
                return precedent.clone();
            }
            Box::<[u8]>::from(&latest[..])
        };
        let (decision, weight) = decide();
        let (decision, mut known) = (Arc::new(decision), self.known());
        if known.bytes > limits::PRECEDENTS_BYTES {
            // The forms that do repeat are soon back.
            known.by_form.clear();
            known.bytes = 0;
        }
        known.bytes += form.len() + size_of::<T>() + weight;
        known.by_form.insert(form, decision.clone());
        decision
    }

    fn known(&self) -> MutexGuard<'_, Known<T>> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Shows no form, since forms are not redacted.
impl<T> fmt::Debug for Precedents<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Precedents").field("judged_keys", &self.judged_keys).finish_non_exhaustive()
    }
}

struct Form<'a> {
    bytes: &'a mut Vec<u8>,
    judged_keys: &'a KeyTable,
    /// The object's text that has been neither copied nor passed over, and where it starts in the document.
    rest: &'a [u8],
    offset: usize,
}

impl Form<'_> {
    fn write(bytes: &mut Vec<u8>, object: Value, judged_keys: &KeyTable) {
        bytes.clear();
        let mut form =
            Form { bytes, judged_keys, rest: object.raw().as_bytes(), offset: object.span().start };
        form.blank_members(object);
        form.bytes.extend_from_slice(form.rest);
    }

    fn blank_members(&mut self, object: Value) {
        for (key, value) in object.members() {
            self.blank(key, value);
        }
    }

    fn blank_items(&mut self, key: Value, array: Value) {
        array.items().for_each(|item| self.blank(key, item));
    }

    /// Puts the sign of a free value's type, which is a byte that no JSON has, in its place.
    #[inline(always)]
    fn blank(&mut self, key: Value, value: Value) {
        let sign = match value.kind() {
            JsonKind::Object => return self.blank_members(value),
            JsonKind::Array => return self.blank_items(key, value),
            JsonKind::Null | JsonKind::Bool => return,
            _ if self.judged_keys.position(key.as_str().unwrap_or_default()).is_some() => return,
            JsonKind::String => 0,
            JsonKind::Number => 1 + u8::from(value.is_integer()),
        };
        let span = value.span();
        self.bytes.extend_from_slice(&self.rest[..span.start - self.offset]);
        self.bytes.push(sign);
        (self.rest, self.offset) = (&self.rest[span.end - self.offset..], span.end);
    }
}
