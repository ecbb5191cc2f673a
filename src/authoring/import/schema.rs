//! The part of a schema's meaning that a contract can express, and the two ways to combine schemas.
//!
//! Where a combination cannot be kept exactly, the result allows more, never less, and says so in `unchecked`.
//!
//! A [`Schema`] describes one value. Its members and items stay unread, as [`Subschema`]s, until they are
//! needed. So a schema that contains itself, or that leads to thousands of others, costs only what is used.

use std::collections::BTreeSet;
use std::rc::Rc;

use indexmap::IndexMap;

use super::files::SpecNode;
use crate::contract::StringFormat;

/// What `unchecked` says of alternatives that had to be joined into one.
pub const JOINED: &str = "oneOf or anyOf (the alternatives are joined)";

/// For each JSON type, what a value of that type must be. `None` or an empty list rules the type out.
#[derive(Clone, Default)]
pub struct Schema {
    pub null: bool,
    pub booleans: Vec<bool>,
    pub number: Option<NumberSchema>,
    pub string: Option<StringSchema>,
    /// The schema of an array's items.
    pub array: Option<Subschema>,
    /// An object must fit one of these.
    pub objects: Vec<ObjectSchema>,
    /// A value that the document shows, which helps to guess the field's role.
    pub example: Option<serde_json::Value>,
    /// The keywords that the schema has and this does not express.
    pub unchecked: BTreeSet<String>,
}

/// A schema that has not been read yet.
#[derive(Clone, Default)]
pub enum Subschema {
    #[default]
    Anything,
    Node(SpecNode),
    Both(Rc<[Subschema; 2]>),
    Either(Rc<[Subschema; 2]>),
    Read(Rc<Schema>),
}

#[derive(Clone, Default, PartialEq)]
pub struct NumberSchema {
    pub is_integer: bool,
    pub values: Option<Vec<i64>>,
    pub min: Option<NumberBound>,
    pub max: Option<NumberBound>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct NumberBound {
    pub value: f64,
    pub is_exclusive: bool,
}

#[derive(Clone, Default, PartialEq)]
pub struct StringSchema {
    pub values: Option<Vec<String>>,
    /// The values with which a discriminator selects the enclosing object. They do not rule out others.
    pub tags: Vec<String>,
    /// In the syntax of contracts.
    pub pattern: Option<String>,
    pub format: Option<StringFormat>,
    pub min_length: Option<usize>,
    pub max_length: Option<usize>,
}

#[derive(Clone, Default)]
pub struct ObjectSchema {
    /// The name under which the document defines it.
    pub name: Option<String>,
    pub properties: IndexMap<String, Subschema>,
    pub required: BTreeSet<String>,
    /// Whether it forbids other members.
    pub is_closed: bool,
}

impl Schema {
    pub fn anything() -> Self {
        Self {
            null: true,
            booleans: vec![false, true],
            number: Some(NumberSchema::default()),
            string: Some(StringSchema::default()),
            array: Some(Subschema::Anything),
            objects: vec![ObjectSchema::default()],
            ..Self::default()
        }
    }

    /// Allows any value, in place of something that cannot be expressed.
    pub fn in_place_of(keyword: impl Into<String>) -> Self {
        Self { unchecked: [keyword.into()].into(), ..Self::anything() }
    }

    /// Allows the values that both schemas allow, as `allOf` does.
    pub fn and(self, other: Self) -> Self {
        let mut unchecked = &self.unchecked | &other.unchecked;
        let mut objects = Vec::new();
        for own in &self.objects {
            objects.extend(other.objects.iter().map(|theirs| own.clone().and(theirs)));
        }
        Self {
            null: self.null && other.null,
            booleans: self.booleans.into_iter().filter(|flag| other.booleans.contains(flag)).collect(),
            number: self.number.zip(other.number).and_then(|(own, theirs)| own.and(theirs)),
            string: self.string.zip(other.string).and_then(|(own, theirs)| own.and(theirs, &mut unchecked)),
            array: self.array.zip(other.array).map(|(own, theirs)| own.and(theirs)),
            objects,
            example: self.example.or(other.example),
            unchecked,
        }
    }

    /// Allows the values that either schema allows, as `anyOf` does.
    pub fn or(self, other: Self) -> Self {
        let mut unchecked = &self.unchecked | &other.unchecked;
        let mut is_exact = true;
        let number = either(self.number, other.number, |own, theirs| own.or(theirs, &mut is_exact));
        let string = either(self.string, other.string, |own, theirs| own.or(theirs, &mut is_exact));
        let array = either(self.array, other.array, |own, theirs| match (own, theirs) {
            (Subschema::Anything, _) | (_, Subschema::Anything) => Subschema::Anything,
            (own, theirs) => {
                // The result also allows an array that mixes the two kinds of item.
                is_exact = false;
                Subschema::Either(Rc::new([own, theirs]))
            }
        });
        if !is_exact {
            unchecked.insert(JOINED.into());
        }
        let allows = |flag: &bool| self.booleans.contains(flag) || other.booleans.contains(flag);
        Self {
            null: self.null || other.null,
            booleans: [false, true].into_iter().filter(allows).collect(),
            number,
            string,
            array,
            objects: self.objects.into_iter().chain(other.objects).collect(),
            example: self.example.or(other.example),
            unchecked,
        }
    }

    /// Replaces the objects by one that allows all that they do.
    pub fn join_objects(&mut self) {
        if self.objects.len() > 1 {
            self.objects = self.objects.drain(..).reduce(ObjectSchema::or).into_iter().collect();
            self.unchecked.insert(JOINED.into());
        }
    }
}

impl Subschema {
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Anything, only) | (only, Self::Anything) => only,
            (own, theirs) => Self::Both(Rc::new([own, theirs])),
        }
    }
}

impl NumberSchema {
    /// `None` if the two list values and share none.
    fn and(self, other: Self) -> Option<Self> {
        let values = either(self.values, other.values, shared_values);
        if values.as_ref().is_some_and(Vec::is_empty) {
            return None;
        }
        Some(Self {
            is_integer: self.is_integer || other.is_integer,
            values,
            min: either(self.min, other.min, |a, b| a.tighter(b, a.value > b.value)),
            max: either(self.max, other.max, |a, b| a.tighter(b, a.value < b.value)),
        })
    }

    fn or(self, other: Self, is_exact: &mut bool) -> Self {
        let joined = Self {
            is_integer: self.is_integer && other.is_integer,
            values: self.values.clone().zip(other.values.clone()).map(all_values),
            min: if self.min == other.min { self.min } else { None },
            max: if self.max == other.max { self.max } else { None },
        };
        *is_exact &= joined.values.is_some() || joined == self || joined == other;
        joined
    }
}

impl NumberBound {
    fn tighter(self, other: Self, has_tighter_value: bool) -> Self {
        if has_tighter_value || (self.value == other.value && self.is_exclusive) { self } else { other }
    }
}

impl StringSchema {
    /// `None` if the two list values and share none.
    fn and(self, other: Self, unchecked: &mut BTreeSet<String>) -> Option<Self> {
        let values = either(self.values, other.values, shared_values);
        if values.as_ref().is_some_and(Vec::is_empty) {
            return None;
        }
        if self.pattern.is_some() && other.pattern.is_some() && self.pattern != other.pattern {
            unchecked.insert("pattern (all but the first)".into());
        }
        Some(Self {
            values,
            tags: if other.tags.is_empty() { self.tags } else { other.tags },
            pattern: self.pattern.or(other.pattern),
            format: self.format.or(other.format),
            min_length: self.min_length.max(other.min_length),
            max_length: either(self.max_length, other.max_length, usize::min),
        })
    }

    fn or(self, other: Self, is_exact: &mut bool) -> Self {
        let joined = Self {
            values: self.values.clone().zip(other.values.clone()).map(all_values),
            tags: all_values((self.tags.clone(), other.tags.clone())),
            pattern: if self.pattern == other.pattern { self.pattern.clone() } else { None },
            format: if self.format == other.format { self.format } else { None },
            min_length: self.min_length.min(other.min_length),
            max_length: self.max_length.zip(other.max_length).map(|(own, theirs)| own.max(theirs)),
        };
        *is_exact &= joined.values.is_some() || joined == self || joined == other;
        joined
    }
}

impl ObjectSchema {
    fn and(mut self, other: &Self) -> Self {
        for (key, theirs) in &other.properties {
            let own = self.properties.entry(key.clone()).or_default();
            *own = std::mem::take(own).and(theirs.clone());
        }
        self.name = other.name.clone().or(self.name);
        self.required.extend(other.required.iter().cloned());
        self.is_closed |= other.is_closed;
        self
    }

    fn or(self, other: Self) -> Self {
        let mut properties = IndexMap::new();
        for key in self.properties.keys().chain(other.properties.keys()) {
            let joined = match (self.properties.get(key), other.properties.get(key)) {
                (Some(own), Some(theirs)) => Subschema::Either(Rc::new([own.clone(), theirs.clone()])),
                (Some(own), None) if other.is_closed => own.clone(),
                (None, Some(theirs)) if self.is_closed => theirs.clone(),
                // The object that does not declare the member allows it to be anything.
                _ => Subschema::Anything,
            };
            properties.insert(key.clone(), joined);
        }
        Self {
            name: self.name,
            properties,
            required: &self.required & &other.required,
            is_closed: self.is_closed && other.is_closed,
        }
    }
}

/// Whichever of the two is there, or both combined.
fn either<T>(first: Option<T>, second: Option<T>, combine: impl FnOnce(T, T) -> T) -> Option<T> {
    match (first, second) {
        (Some(first), Some(second)) => Some(combine(first, second)),
        (first, second) => first.or(second),
    }
}

fn shared_values<T: Ord>(mut first: Vec<T>, second: Vec<T>) -> Vec<T> {
    let second: BTreeSet<T> = second.into_iter().collect();
    first.retain(|value| second.contains(value));
    first
}

fn all_values<T: std::hash::Hash + Eq>((first, second): (Vec<T>, Vec<T>)) -> Vec<T> {
    first.into_iter().chain(second).collect::<indexmap::IndexSet<T>>().into_iter().collect()
}
