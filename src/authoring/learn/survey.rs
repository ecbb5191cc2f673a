//! What the samples say of each field.

use std::collections::BTreeSet;

use super::Samples;
use crate::authoring::limits;
use crate::contract::{OrderedMap, Path, Types};
use crate::json::{JsonKind, Value};
use crate::model::Name;

#[derive(Debug, Default)]
pub struct FieldStats {
    pub key: Name,
    /// The object that it is a member of; empty at the top.
    pub parent: Name,
    pub types: Types,
    /// How often it was there, and how often it was not null.
    pub present: u64,
    pub filled: u64,
    /// Its distinct strings, numbers and booleans, as JSON.
    pub values: BTreeSet<Name>,
}

#[derive(Debug, Default)]
pub struct SampleStats {
    /// By path, in the order in which they were first seen.
    pub fields: OrderedMap<FieldStats>,
    /// How many objects there were at each path, and how many distinct keys they had.
    objects: OrderedMap<(u64, usize)>,
    pub errors: u64,
}

impl SampleStats {
    pub fn of(samples: &Samples) -> Self {
        let mut survey = Self { errors: samples.count, ..Self::default() };
        for sample in samples.by_signature.values() {
            survey.inside(sample.document.root(), "", sample.count, limits::LEARNT_DEPTH);
        }
        survey
    }

    fn inside(&mut self, value: Value, path: &str, count: u64, depth: usize) {
        match value.kind() {
            _ if depth == 0 => {}
            JsonKind::Array => {
                value.items().for_each(|item| self.inside(item, &format!("{path}[]"), count, depth - 1))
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
            if *keys >= limits::LEARNT_MEMBERS && !(parent.is_empty() && super::HOLDERS.contains(&key)) {
                return;
            }
            *keys += 1;
        }
        let new = || FieldStats { key: key.into(), parent: parent.into(), ..FieldStats::default() };
        let field = self.fields.entry(path.clone()).or_insert_with(new);
        field.types = field.types.union(Types::of(value));
        field.present += count;
        field.filled += if value.kind() == JsonKind::Null { 0 } else { count };
        if matches!(value.kind(), JsonKind::String | JsonKind::Number | JsonKind::Bool) {
            field.values.insert(value.raw().into());
        }
        self.inside(value, &path, count, depth - 1);
    }

    /// Whether it was in every object that could have had it.
    pub fn is_required(&self, field: &FieldStats) -> bool {
        self.objects.get(&field.parent).is_some_and(|(objects, _)| *objects == field.present)
    }

    /// Whether it was in every error.
    pub fn is_constant(&self, field: &FieldStats) -> bool {
        field.present == self.errors && !field.parent.contains("[]")
    }
}
