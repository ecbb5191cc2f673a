//! Quoting for SQL. Text from a user or a log enters a statement only through this module.

use std::fmt::{self, Display, Write};

use crate::model::text::printable;

/// A string literal. Every byte outside a small safe set is written as a hex escape, so that none can end the
/// literal: `it's` becomes `'it\x27s'`.
pub fn literal(text: &str) -> impl Display {
    fmt::from_fn(move |f| {
        f.write_char('\'')?;
        for byte in text.bytes() {
            if byte.is_ascii_alphanumeric() || b" _-./:{}".contains(&byte) {
                f.write_char(byte.into())?;
            } else {
                write!(f, "\\x{byte:02X}")?;
            }
        }
        f.write_char('\'')
    })
}

/// A validated database name. It displays as an SQL identifier, in backticks if it needs them.
#[derive(Clone, Debug)]
pub struct Database(String);

impl Database {
    pub fn new(name: &str) -> Result<Self, String> {
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
        {
            return Err(format!(
                "`database` is `{}`; use letters, digits, `_` and `-` only",
                printable(name)
            ));
        }
        Ok(Self(name.into()))
    }

    pub fn name(&self) -> &str {
        &self.0
    }
}

impl Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_word = self.0.starts_with(|first: char| first.is_ascii_alphabetic()) && !self.0.contains('-');
        if is_word { f.write_str(&self.0) } else { write!(f, "`{}`", self.0) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_backslashes_and_controls_stay_inside_a_literal() {
        assert_eq!(literal("a' OR 1 --\\\0\né").to_string(), r"'a\x27 OR 1 --\x5C\x00\x0A\xC3\xA9'");
    }

    #[test]
    fn a_database_is_quoted_when_it_must_be_and_refused_when_it_cannot_be() {
        assert_eq!(Database::new("errd_2").unwrap().to_string(), "errd_2");
        assert_eq!(Database::new("errd-prod").unwrap().to_string(), "`errd-prod`");
        for name in ["", "a`b", "a.b", "a b"] {
            assert!(Database::new(name).is_err(), "{name}");
        }
    }
}
