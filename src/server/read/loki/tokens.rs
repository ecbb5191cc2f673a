//! Reads the words, symbols and strings of a LogQL query. Spaces and `#` comments may come before any of them.

use crate::model::text::{printable, shorten};

/// How much of the query an error quotes.
const QUOTED_BYTES: usize = 40;

#[derive(Debug, thiserror::Error)]
#[error("expected {expected} at character {position}, but found {found}")]
pub struct SyntaxError {
    expected: String,
    position: usize,
    found: String,
}

pub struct LogqlTokens<'a> {
    whole: &'a str,
    /// The text that has not been read. It never starts with a space or a comment.
    rest: &'a str,
}

impl<'a> LogqlTokens<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut tokens = Self { whole: text, rest: text };
        tokens.advance(0);
        tokens
    }

    fn advance(&mut self, bytes: usize) {
        self.rest = self.rest[bytes..].trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest.split_once('\n').map_or("", |(_, after)| after.trim_start());
        }
    }

    pub fn expected(&self, what: &str) -> SyntaxError {
        let read = &self.whole[..self.whole.len() - self.rest.len()];
        let found = match self.rest {
            "" => "the end of the query".to_owned(),
            rest => format!("`{}`", printable(&shorten(rest, QUOTED_BYTES))),
        };
        SyntaxError { expected: what.into(), position: read.chars().count() + 1, found }
    }

    /// Reads this symbol if it comes next.
    pub fn take(&mut self, symbol: &str) -> bool {
        let is_next = self.rest.starts_with(symbol);
        if is_next {
            self.advance(symbol.len());
        }
        is_next
    }

    /// Reads the first of these symbols that comes next, and returns its meaning.
    pub fn take_one_of<T: Copy>(&mut self, symbols: &[(&str, T)]) -> Option<T> {
        symbols.iter().find(|(symbol, _)| self.take(symbol)).map(|&(_, meaning)| meaning)
    }

    pub fn expect(&mut self, symbol: &str) -> Result<(), SyntaxError> {
        if self.take(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    pub fn expect_end(&self) -> Result<(), SyntaxError> {
        if self.rest.is_empty() { Ok(()) } else { Err(self.expected("the end of the query")) }
    }

    /// Reads any number of `(`, then what `inner` reads, and then as many `)`.
    pub fn in_any_parentheses<T>(
        &mut self,
        inner: impl FnOnce(&mut Self) -> Result<T, SyntaxError>,
    ) -> Result<T, SyntaxError> {
        let mut depth = 0;
        while self.take("(") {
            depth += 1;
        }
        let value = inner(self)?;
        for _ in 0..depth {
            self.expect(")")?;
        }
        Ok(value)
    }

    fn peek_while(&self, belongs: impl Fn(char) -> bool) -> &'a str {
        let end = self.rest.find(|character| !belongs(character)).unwrap_or(self.rest.len());
        &self.rest[..end]
    }

    /// The next word, or the empty string if something else comes next.
    pub fn peek_word(&self) -> &'a str {
        self.peek_while(|character| character.is_ascii_alphanumeric() || character == '_')
    }

    /// Reads this word if it comes next, and is not just the start of a longer one.
    pub fn take_word(&mut self, word: &str) -> bool {
        self.peek_word() == word && self.take(word)
    }

    pub fn name(&mut self) -> Result<String, SyntaxError> {
        let word = self.peek_word();
        if word.chars().next().is_none_or(|first| first.is_ascii_digit()) {
            return Err(self.expected("the name of a label"));
        }
        self.advance(word.len());
        Ok(word.into())
    }

    /// Reads a number or a duration.
    pub fn quantity<T>(&mut self, what: &str, parse: impl Fn(&str) -> Option<T>) -> Result<T, SyntaxError> {
        let text = self.peek_while(|character| character.is_alphanumeric() || character == '.');
        let value = parse(text).ok_or_else(|| self.expected(what))?;
        self.advance(text.len());
        Ok(value)
    }

    /// Reads a string as Go writes it: in backticks with no escapes, or in double quotes.
    pub fn string(&mut self) -> Result<String, SyntaxError> {
        let (value, after) = if let Some(inside) = self.rest.strip_prefix('`') {
            let (value, after) = inside.split_once('`').ok_or_else(|| self.expected("a closed string"))?;
            (value.to_owned(), after)
        } else if let Some(inside) = self.rest.strip_prefix('"') {
            let advice = "a closed string with valid escapes (double each backslash, or use backticks)";
            unescape(inside).ok_or_else(|| self.expected(advice))?
        } else {
            return Err(self.expected("a string in double quotes or backticks"));
        };
        self.advance(self.rest.len() - after.len());
        Ok(value)
    }
}

/// Reads the inside of a string in double quotes. Returns its value, and the text after the closing quote.
fn unescape(mut text: &str) -> Option<(String, &str)> {
    // `\x` and octal escapes give single bytes, several of which can make one character.
    let mut bytes = Vec::new();
    loop {
        let (plain, rest) = text.split_at(text.find(['"', '\\'])?);
        bytes.extend_from_slice(plain.as_bytes());
        if let Some(after) = rest.strip_prefix('"') {
            return Some((String::from_utf8(bytes).ok()?, after));
        }
        text = push_escape(&rest[1..], &mut bytes)?;
    }
}

/// `text` follows a backslash. Returns what follows the escape.
fn push_escape<'a>(text: &'a str, bytes: &mut Vec<u8>) -> Option<&'a str> {
    const LETTERS: &str = "abfnrtv\\\"";
    const MEANINGS: &[u8] = b"\x07\x08\x0c\n\r\t\x0b\\\"";
    let first = text.chars().next()?;
    if let Some(index) = LETTERS.find(first) {
        bytes.push(MEANINGS[index]);
        return Some(&text[1..]);
    }
    let (digits, radix) = match first {
        'x' => (1..3, 16),
        'u' => (1..5, 16),
        'U' => (1..9, 16),
        _ => (0..3, 8),
    };
    let number = u32::from_str_radix(text.get(digits.clone())?, radix).ok()?;
    if matches!(first, 'u' | 'U') {
        bytes.extend_from_slice(char::from_u32(number)?.to_string().as_bytes());
    } else {
        bytes.push(number.try_into().ok()?);
    }
    Some(&text[digits.end..])
}
