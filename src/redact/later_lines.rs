//! Finds a secret that is on the lines after its name.
//!
//! ```text
//! password:                   password: |              "password":
//!   swordfish                   first line               "swordfish"
//!                               second line
//!
//! 09:00:00 DEBUG password:    secret:                  Enter password:
//! 09:00:00 DEBUG   swordfish    value: a1b2c3d4e5      swordfish
//! ```
//!
//! A line is compared with the name's line. What both start with, apart from digits, is a logger's prefix or their
//! common indentation. If more indentation follows that, the line is *nested* under the name.

use super::Confidence;
use super::assess::{NameLink, assess};
use super::limits::{CONTEXT_BYTES, NAME_BYTES, VALUE_LINES};
use super::names::{NameKind, classify_member};
use super::text::{QUOTES, head, inside_quotes, is_word_byte, leading_len, range_of, tail};

const BLANKS: [char; 2] = [' ', '\t'];
const LINE_BREAKS: [char; 2] = ['\n', '\r'];

/// A line that is not blank, without its prefix and indentation.
#[derive(Clone, Copy)]
struct LaterLine<'a> {
    text: &'a str,
    is_nested: bool,
}

/// The lines after a name whose own line has no value.
pub struct LaterLines<'a> {
    /// The name's line, up to its separator.
    name_line: &'a str,
    /// The text from the end of that line on.
    rest: &'a str,
    /// The name's line ends in `|` or `>`, so every nested line is part of one string.
    is_block: bool,
}

impl<'a> LaterLines<'a> {
    /// `rest` is the part of `text` that follows a name's separator. Returns `None` if a value is on that line.
    pub fn after(text: &'a str, rest: &'a str) -> Option<Self> {
        let mut after = rest.trim_start_matches(BLANKS);
        if !after.starts_with(['\n', '\r', '|', '>', '!', '&', '#', '\\']) {
            return None;
        }
        // YAML allows a tag and an anchor before a value, as in `!!binary |`.
        for mark in ['!', '&', '!'] {
            if let Some(name) = after.strip_prefix(mark) {
                let name_len = leading_len(head(name, NAME_BYTES), |byte| is_word_byte(byte) || byte == b'!');
                after = name[name_len..].trim_start_matches(BLANKS);
            }
        }
        let is_block = after.starts_with(['|', '>']);
        if is_block {
            let options_len = leading_len(&after[1..], |byte| matches!(byte, b'-' | b'+' | b'1'..=b'9'));
            after = after[1 + options_len..].trim_start_matches(BLANKS);
        }
        if after.starts_with("# ") {
            after = &after[head(after, CONTEXT_BYTES).find(LINE_BREAKS)?..];
        }
        // A shell command goes on after a backslash.
        let after = after.strip_prefix('\\').unwrap_or(after);
        if !after.starts_with(LINE_BREAKS) {
            return None;
        }
        let before = tail(&text[..range_of(rest, text).start], CONTEXT_BYTES);
        let name_line = before.rsplit(LINE_BREAKS).next()?.trim_end_matches(BLANKS);
        Some(Self { name_line, rest: after, is_block })
    }

    /// The first line's text, and all that follows it. `None` for a block, whose text has no syntax.
    pub fn next_text(&self) -> Option<&'a str> {
        if self.is_block {
            return None;
        }
        let first = self.lines().next()?;
        Some(&self.rest[range_of(first.text, self.rest).start..])
    }

    /// The secrets on these lines, each with its confidence.
    pub fn secrets(&self, name: NameKind) -> Vec<(&'a str, Confidence)> {
        let Some(first) = self.lines().next() else { return Vec::new() };
        // YAML does not need the items of a list to be indented.
        let is_in_value =
            |line: &LaterLine| line.is_nested || (!self.is_block && line.text.starts_with("- "));
        let value_lines = self.lines().take_while(is_in_value).map(|line| line.text);
        if self.is_block && first.is_nested {
            return whole_value(value_lines.collect(), name);
        }
        if !is_in_value(&first) || !self.is_key_above(first) {
            return lone_word(first.text, name).into_iter().collect();
        }
        if first.text.starts_with(['-', '#', '<']) || split_member(first.text).is_some() {
            return value_lines.filter_map(|line| member_or_item(line, name)).collect();
        }
        whole_value(value_lines.map(without_quotes).collect(), name)
    }

    fn lines(&self) -> impl Iterator<Item = LaterLine<'a>> {
        let prefix = self.before_key();
        let lines = self.rest.split('\n').skip(1).take(VALUE_LINES).map(move |line| {
            let own = &line[shared_len(prefix, line)..];
            LaterLine { text: own.trim(), is_nested: own.starts_with(BLANKS) }
        });
        lines.filter(|line| !line.text.is_empty())
    }

    /// The name's line without its last word and the separator after that.
    fn before_key(&self) -> &'a str {
        let up_to_key = self.name_line.trim_end_matches([' ', ':', '=', '>']);
        up_to_key.trim_end_matches(|character| !matches!(character, ' ' | '\t' | '='))
    }

    /// Whether only a prefix and indentation come before the name. In `cannot refresh token:` it ends a sentence.
    fn is_key_above(&self, line: LaterLine) -> bool {
        let before_line = &self.rest[..range_of(line.text, self.rest).start];
        let line_start = before_line.rsplit('\n').next().unwrap_or_default();
        let before_key = self.before_key();
        before_key[shared_len(before_key, line_start)..].trim_matches([' ', '\t', '-']).is_empty()
    }
}

/// Skips white space, and also a logger's prefix if that leads to another line. `rest` is a part of `text`.
pub fn skip_white_space<'a>(text: &'a str, rest: &'a str) -> &'a str {
    let trimmed = rest.trim_start_matches(BLANKS);
    if !trimmed.starts_with(LINE_BREAKS) {
        return trimmed;
    }
    LaterLines::after(text, rest).and_then(|lines| lines.next_text()).unwrap_or_else(|| rest.trim_start())
}

/// The length of the words and blanks with which both texts start. Any digit matches any other, since times differ.
fn shared_len(prefix: &str, line: &str) -> usize {
    let is_alike = |pair: &(u8, u8)| match *pair {
        (b'0'..=b'9', b'0'..=b'9') => true,
        // In YAML, the dash of a list's item counts as indentation.
        (b'-', b' ') => true,
        (own, other) => own == other,
    };
    let alike = prefix.bytes().zip(line.bytes()).take_while(is_alike).count();
    // The blank that ends the prefix of an empty line may have been trimmed.
    if alike == line.len() && prefix.as_bytes().get(alike) == Some(&b' ') {
        return alike;
    }
    line.as_bytes()[..alike].iter().rposition(|byte| matches!(byte, b' ' | b'\t')).map_or(0, |at| at + 1)
}

/// All the lines of one value are secret if any of them is.
fn whole_value(lines: Vec<&str>, name: NameKind) -> Vec<(&str, Confidence)> {
    let surest = lines.iter().filter_map(|line| assess(line, name, NameLink::Assigned)).max();
    let Some(confidence) = surest else { return Vec::new() };
    lines.into_iter().filter(|line| !line.is_empty()).map(|line| (line, confidence)).collect()
}

/// A line that is not nested under a key may be any other output. It counts only if it is one word or one string.
fn lone_word(line: &str, name: NameKind) -> Option<(&str, Confidence)> {
    if line.starts_with(QUOTES) && split_member(line).is_none() {
        let value = inside_quotes(line);
        return Some((value, assess(value, name, NameLink::Assigned)?));
    }
    // A quote ends the string in which the lines were escaped.
    let word = line.split(QUOTES).next()?;
    if word.contains(BLANKS) || word.ends_with(':') || word.starts_with('<') || split_member(line).is_some() {
        return None;
    }
    Some((word, assess(word, name, NameLink::Labelled)?.min(Confidence::Doubtful)))
}

/// Assesses one line of a mapping or a list that is under a secret's name.
fn member_or_item(line: &str, outer: NameKind) -> Option<(&str, Confidence)> {
    if line.starts_with(['#', '<']) {
        return None;
    }
    let line = line.strip_prefix("- ").unwrap_or(line);
    let (name, value) = match split_member(line) {
        Some((key, value)) => (classify_member(outer, key)?, value),
        None => (outer, line),
    };
    let value = without_quotes(value);
    Some((value, assess(value, name, NameLink::Labelled)?))
}

/// The key and the value of `key: value` or `"key": value`.
fn split_member(line: &str) -> Option<(&str, &str)> {
    let unquoted = line.trim_start_matches(QUOTES);
    let key_len = leading_len(head(unquoted, NAME_BYTES), |byte| is_word_byte(byte) || byte == b'.');
    let (key, after_key) = unquoted.split_at(key_len);
    let value = after_key.trim_start_matches(QUOTES).strip_prefix(':')?;
    let is_member = value.is_empty() || value.starts_with(BLANKS) || after_key.starts_with(QUOTES);
    is_member.then(|| (key, value.trim_start()))
}

fn without_quotes(value: &str) -> &str {
    if value.starts_with(QUOTES) { inside_quotes(value) } else { value }
}
