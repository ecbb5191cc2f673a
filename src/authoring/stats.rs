//! Statistics on each field of the sampled errors: its types, its values and how often it is present.

use std::collections::BTreeSet;

use super::limits;
use super::roles::CONTAINERS;
use crate::contract::{OrderedMap, Path, Types};
use crate::json::{JsonKind, Value};
use crate::model::Name;

#[derive(Debug, Default)]
pub struct FieldStats {
    pub key: Name,
    /// The path of the object that contains it. It is empty for a top-level field.
    pub parent: Name,
    pub types: Types,
    /// How often it was present.
    pub present: u64,
    /// How often it was present and not null.
    pub non_null: u64,
    /// Its distinct strings, numbers and booleans, as JSON.
    pub values: BTreeSet<Name>,
}

#[derive(Debug, Default)]
pub struct SampleStats {
    /// By path, in the order in which they were first seen.
    pub fields: OrderedMap<FieldStats>,
    /// How many objects there were at each path, and how many distinct keys they had.
    objects: OrderedMap<(u64, usize)>,
    /// The number of errors that the samples represent, repeats included.
    pub errors: u64,
}

impl SampleStats {
    /// Each sample comes with how often it was seen.
    pub fn of<'v>(samples: impl Iterator<Item = (Value<'v>, u64)>) -> Self {
        let mut stats = Self::default();
        for (sample, count) in samples {
            stats.errors += count;
            stats.count_fields(sample, "", count, limits::LEARNT_DEPTH);
        }
        stats
    }

    /// Statistics that were not counted from samples. They serve only to guess roles.
    pub fn assumed(fields: OrderedMap<FieldStats>, errors: u64) -> Self {
        Self { fields, errors, objects: OrderedMap::default() }
    }

    /// Counts the fields inside a value, down to `depth` more levels. `count` is how often the sample was
    /// seen.
    fn count_fields(&mut self, value: Value, path: &str, count: u64, depth: usize) {
        match value.kind() {
            _ if depth == 0 => {}
            JsonKind::Array => {
                value.items().for_each(|item| self.count_fields(item, &format!("{path}[]"), count, depth - 1))
            }
            JsonKind::Object => {
                self.objects.entry(path.into()).or_default().0 += count;
                let mut keys = BTreeSet::new();
                for (key, member) in value.members() {
                    let key = key.as_str().unwrap_or_default();
                    if !key.is_empty() && keys.insert(key) {
                        self.member(path, key, member, count, depth);
                    }
                }
            }
            _ => {}
        }
    }

    fn member(&mut self, parent: &str, key: &str, value: Value, count: u64, depth: usize) {
        let path = Path::join(parent, key);
        if !self.fields.contains_key(&path) {
            let keys = &mut self.objects.entry(parent.into()).or_default().1;
            if *keys >= limits::LEARNT_MEMBERS && !(parent.is_empty() && CONTAINERS.contains(&key)) {
                return;
            }
            *keys += 1;
        }
        let new = || FieldStats { key: key.into(), parent: parent.into(), ..FieldStats::default() };
        let field = self.fields.entry(path.clone()).or_insert_with(new);
        field.types = field.types.union(Types::of(value));
        field.present += count;
        field.non_null += if value.kind() == JsonKind::Null { 0 } else { count };
        if matches!(value.kind(), JsonKind::String | JsonKind::Number | JsonKind::Bool) {
            field.values.insert(value.raw().into());
        }
        self.count_fields(value, &path, count, depth - 1);
    }

    /// Whether it was in every object that could have had it.
    pub fn is_required(&self, field: &FieldStats) -> bool {
        self.objects.get(&field.parent).is_some_and(|(objects, _)| *objects == field.present)
    }

    /// Whether it was in every error.
    pub fn is_in_every_error(&self, field: &FieldStats) -> bool {
        field.present == self.errors && !field.parent.contains("[]")
    }
}
