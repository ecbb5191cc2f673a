//! JSON types as contracts write them: `string`, `integer | null`, `string[]`.

use std::fmt;

use crate::json::{JsonKind, Value};

/// The types that a value may have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Types {
    own: u8,
    /// What an array's items may be.
    items: u8,
}

const NULL: u8 = 1;
const BOOLEAN: u8 = 2;
const INTEGER: u8 = 4;
const FRACTION: u8 = 8;
const STRING: u8 = 16;
const ARRAY: u8 = 32;
const OBJECT: u8 = 64;
const ABSENT: u8 = 128;
const ANY: u8 = !ABSENT;

/// Wider words come first, so that a set is spelt with the fewest.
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

    /// The error is the word that names no type.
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

fn spell(mut bits: u8) -> impl Iterator<Item = &'static str> {
    WORDS.into_iter().filter_map(move |(word, mask)| {
        let fits = bits & mask == mask;
        fits.then(|| {
            bits &= !mask;
            word
        })
    })
}

impl fmt::Display for Types {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let terms = spell(self.own).flat_map(|word| match word {
            "array" if !matches!(self.items, 0 | ANY) => {
                spell(self.items).map(|item| format!("{item}[]")).collect()
            }
            _ => vec![word.to_owned()],
        });
        f.write_str(&terms.collect::<Vec<_>>().join(" | "))
    }
}
