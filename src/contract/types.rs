//! JSON types as contracts write them: `string`, `integer | null`, `string[]`.

use std::fmt;

use crate::json::{JsonKind, Value};

/// The types that a value may have, as bit sets of the constants below.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Types {
    /// What the value itself may be.
    own: u8,
    /// What an array's items may be.
    items: u8,
}

const NULL: u8 = 1;
const BOOLEAN: u8 = 2;
const INTEGER: u8 = 4;
/// A number that is not an integer.
const FRACTION: u8 = 8;
const STRING: u8 = 16;
const ARRAY: u8 = 32;
const OBJECT: u8 = 64;
/// The field may be missing. This is not part of `any`.
const ABSENT: u8 = 128;
const ANY: u8 = !ABSENT;

/// The type names of the contract format. Wider types come first, so that a set prints with the fewest words.
const WORDS: [(&str, u8); 9] = [
    ("any", ANY),
    ("string", STRING),
    ("number", INTEGER | FRACTION),
    ("integer", INTEGER),
    ("boolean", BOOLEAN),
    ("object", OBJECT),
    ("array", ARRAY),
    ("null", NULL),
    ("absent", ABSENT),
];

impl Types {
    pub const ABSENT: Self = Self { own: ABSENT, items: 0 };
    pub const ANY: Self = Self { own: ANY, items: ANY };
    pub const ARRAY: Self = Self { own: ARRAY, items: ANY };
    pub const BOOLEAN: Self = Self { own: BOOLEAN, items: 0 };
    pub const INTEGER: Self = Self { own: INTEGER, items: 0 };
    pub const NULL: Self = Self { own: NULL, items: 0 };
    pub const NUMBER: Self = Self { own: INTEGER | FRACTION, items: 0 };
    pub const OBJECT: Self = Self { own: OBJECT, items: 0 };
    pub const STRING: Self = Self { own: STRING, items: 0 };

    pub fn words() -> impl Iterator<Item = &'static str> + Clone {
        WORDS.iter().map(|(word, _)| *word)
    }

    /// Parses a type such as `string | null`. The error is the word that is not a type name.
    pub fn parse(text: &str) -> Result<Self, &str> {
        text.split('|').map(str::trim).try_fold(Self::default(), |all, term| {
            let word = term.strip_suffix("[]").unwrap_or(term);
            let &(_, bits) = WORDS.iter().find(|(known, _)| *known == word).ok_or(word)?;
            Ok(all.union(if word == term { Self::from_bits(bits) } else { Self { own: ARRAY, items: bits } }))
        })
    }

    fn from_bits(own: u8) -> Self {
        Self { own, items: if own & ARRAY == 0 { 0 } else { ANY } }
    }

    /// The narrowest type that a contract can write for this value.
    pub fn of(value: Value) -> Self {
        let widened = |value| if bit(value) == FRACTION { INTEGER | FRACTION } else { bit(value) };
        Self { own: widened(value), items: value.items().fold(0, |all, item| all | widened(item)) }
    }

    pub fn union(self, other: Self) -> Self {
        Self { own: self.own | other.own, items: self.items | other.items }
    }

    /// Whether every value of the other types is one of these.
    pub fn covers(self, other: Self) -> bool {
        self.union(other) == self
    }

    pub fn lists_only_objects(self) -> bool {
        self.items == OBJECT
    }

    pub fn allows_absence(self) -> bool {
        self.own & ABSENT != 0
    }

    #[inline(always)]
    pub fn allows(self, value: Value) -> bool {
        let own = bit(value);
        self.own & own != 0 && (own != ARRAY || matches!(self.items, 0 | ANY) || self.allows_items(value))
    }

    fn allows_items(self, array: Value) -> bool {
        array.items().all(|item| self.items & bit(item) != 0)
    }
}

#[inline(always)]
fn bit(value: Value) -> u8 {
    let bit = match value.kind() {
        JsonKind::Null => NULL,
        JsonKind::Bool => BOOLEAN,
        JsonKind::Number => FRACTION,
        JsonKind::String => STRING,
        JsonKind::Array => ARRAY,
        JsonKind::Object => OBJECT,
    };
    if bit == FRACTION && value.is_integer() { INTEGER } else { bit }
}

/// The fewest type names that together cover these bits.
fn type_names(mut bits: u8) -> impl Iterator<Item = &'static str> {
    WORDS.into_iter().filter_map(move |(word, mask)| {
        if bits & mask != mask {
            return None;
        }
        bits &= !mask;
        Some(word)
    })
}

impl fmt::Display for Types {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let terms = type_names(self.own).flat_map(|word| match word {
            "array" if !matches!(self.items, 0 | ANY) => {
                type_names(self.items).map(|item| format!("{item}[]")).collect()
            }
            _ => vec![word.to_owned()],
        });
        f.write_str(&terms.collect::<Vec<_>>().join(" | "))
    }
}
