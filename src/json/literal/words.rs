//! The keys of a literal, and its *words*: the values that are not strings.

use super::strings::{closing_quote, leading_string};
use super::writer::Bracket;
use crate::json::{JsonKind, word_kind};

/// The longest key. A search for its colon goes no further, which keeps the time linear.
const KEY_BYTES: usize = 256;

/// The words that JSON has its own spelling for. `nil` is Ruby's, whose hashes differ from these literals only in `=>`.
const CONSTANTS: [(&str, &str); 7] = [
    ("None", "null"),
    ("null", "null"),
    ("nil", "null"),
    ("True", "true"),
    ("true", "true"),
    ("False", "false"),
    ("false", "false"),
];

/// The values that look like names in source code, and that JSON has no spelling for.
const NAMED_VALUES: [&str; 8] =
    ["NaN", "Infinity", "-Infinity", "nan", "inf", "-inf", "Ellipsis", "Invalid Date"];

/// How the values start that `JSON.stringify` leaves out.
const FUNCTIONS: [&str; 5] =
    ["[Function", "[AsyncFunction", "[GeneratorFunction", "[AsyncGeneratorFunction", "[class "];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyForm {
    /// `'code':` or `"code" =>`
    Quoted,
    /// `code:`, `[cause]:` or `Symbol(kHandle):`
    Bare,
    /// `"code":`, which neither Python nor Node prints.
    Json,
}

pub struct KeyToken {
    pub name: Vec<u8>,
    pub form: KeyForm,
    /// Its length with its colon or arrow.
    pub len: usize,
}

/// The key with which `text` starts. Among a call's arguments, `name=` is a key too.
pub fn leading_key(text: &[u8], is_argument: bool) -> Option<KeyToken> {
    let text = &text[..text.len().min(KEY_BYTES)];
    if let Some(string) = leading_string(text) {
        let after = &text[string.len..];
        let separator_len = arrow_len(after).or(after.starts_with(b":").then_some(1))?;
        let is_json = matches!(text[0], b'"' | b'\\') && after[0] == b':' && !string.content.contains(&b'\'');
        let form = if is_json { KeyForm::Json } else { KeyForm::Quoted };
        return Some(KeyToken { name: string.decode(), form, len: string.len + separator_len });
    }
    let (name, len) = match text {
        [b'[', first, ..] if first.is_ascii_alphabetic() || *first == b'_' => {
            let end = memchr::memchr(b']', text)?;
            (&text[1..end], end + 1)
        }
        _ if text.starts_with(b"Symbol(") => {
            let len = memchr::memchr(b')', text)? + 1;
            (&text[..len], len)
        }
        _ => (&text[..name_len(text)], name_len(text)),
    };
    let separator_len = match &text[len..] {
        _ if len == 0 => return None,
        [b':'] | [b':', b' ', ..] => 1,
        [b'=', next, ..] if is_argument && !matches!(next, b'=' | b'>') => 1,
        after => arrow_len(after)?,
    };
    Some(KeyToken { name: name.to_vec(), form: KeyForm::Bare, len: len + separator_len })
}

fn arrow_len(text: &[u8]) -> Option<usize> {
    [&b" =>"[..], b"=>"].into_iter().find(|arrow| text.starts_with(arrow)).map(<[u8]>::len)
}

/// The length of the name with which `text` starts. It may have dots, as `datetime.date` does.
pub fn name_len(text: &[u8]) -> usize {
    let is_name_byte = |byte: &u8| byte.is_ascii_alphanumeric() || b"_$.".contains(byte) || !byte.is_ascii();
    text.iter().take_while(|byte| is_name_byte(byte)).count()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Word {
    /// `[`, `(`, `OrderedDict(` or `Usage(`, which items follow.
    Opens(Bracket),
    /// `Name(`, if the closing parenthesis is not on the same line.
    UnclosedCall,
    /// What Node prints before a bracket: `Headers`, `Map(2)`, `<ref *1> Socket`, `[Object: null prototype]`.
    ClassName,
    Constant(&'static str),
    Number,
    /// `undefined` or a function.
    NoValue,
    /// `...` or `... 3 more items`.
    Ellipsis,
    /// A value that is kept as it was printed: `[Object]`, `<Color.RED: 1>`, `Decimal('1.5')`, `/^a+$/i`.
    Text,
    /// A name or an expression, such as `reason` or `str(e)`.
    Code,
}

/// The word with which `text` starts, and its length, which is never zero. Returns `None` if there is none, or if
/// its brackets are not closed on this line.
pub fn leading_word(text: &[u8]) -> Option<(Word, usize)> {
    match text {
        [b'(', ..] => return Some((Word::Opens(Bracket::Round), 1)),
        [b'[', inside @ ..] if !is_tag(inside) => return Some((Word::Opens(Bracket::Square), 1)),
        _ => {}
    }
    let callee = &text[..name_len(text)];
    let arguments = text[callee.len()..].strip_prefix(b"(");
    if let Some(arguments) = arguments {
        let class = callee.rsplit(|&byte| byte == b'.').next().unwrap_or(callee);
        let has_keywords = name_len(arguments) > 0 && arguments.get(name_len(arguments)) == Some(&b'=');
        if has_keywords && class.first().is_some_and(u8::is_ascii_uppercase) {
            return Some((Word::Opens(Bracket::Keywords), callee.len() + 1));
        }
        if matches!(arguments, [b'{' | b'[', ..]) {
            return Some((Word::Opens(Bracket::Round), callee.len() + 1));
        }
    }
    let Some(len) = word_len(text) else {
        return arguments.map(|_| (Word::UnclosedCall, callee.len() + 1));
    };
    let (word, after) = text.split_at(len);
    if word.is_empty() {
        return None;
    }
    let is_class_name = matches!(after, [b' ', b'{' | b'[', ..])
        && matches!(word.last(), Some(b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' | b'_' | b')' | b']' | b'>'))
        && !word.ends_with(b"=>");
    let kind = if is_class_name { Word::ClassName } else { classify(word.trim_ascii_end()) };
    Some((kind, len))
}

/// Whether the text after a `[` is one of Node's notes, such as `Object]` or `Function: f]`, and not a list's items.
fn is_tag(inside: &[u8]) -> bool {
    let (name, after) = inside.split_at(name_len(inside));
    let is_name = name.first().is_some_and(u8::is_ascii_uppercase) && constant(name).is_none();
    (is_name || name == b"class") && matches!(after, [b']' | b':' | b' ' | b'/', ..])
}

fn constant(word: &[u8]) -> Option<&'static str> {
    CONSTANTS.iter().find(|(name, _)| name.as_bytes() == word).map(|&(_, json)| json)
}

/// Where a word ends: at a comma, at a bracket that is not its own, or at the end of the line.
fn word_len(text: &[u8]) -> Option<usize> {
    let mut at = regex_len(text).unwrap_or(0);
    let mut depth = 0usize;
    let mut angle_depth = 0usize;
    while at < text.len() {
        let is_outside = depth == 0 && angle_depth == 0;
        match &text[at..] {
            [b',' | b')' | b']' | b'}', ..] | [b' ', b'{', ..] | [b':', b' ', ..] if is_outside => break,
            [b' ', b'[', inside @ ..] if is_outside && !is_tag(inside) => break,
            [b'(' | b'[' | b'{', ..] => depth += 1,
            [b')' | b']' | b'}', ..] => depth = depth.saturating_sub(1),
            // Only a word that starts with an angle bracket has those in pairs. Elsewhere they are comparisons.
            [b'<', ..] if matches!(text, [b'<' | b'#', ..]) => angle_depth += 1,
            [b'>', ..] => angle_depth = angle_depth.saturating_sub(1),
            // A quote after a letter is an apostrophe, as in `[Error: can't connect]`.
            [quote @ (b'\'' | b'"'), string @ ..] if at > 0 && b"([= ".contains(&text[at - 1]) => {
                at += closing_quote(string, *quote)? + 1;
            }
            _ => {}
        }
        at += 1;
    }
    (depth == 0 && angle_depth == 0).then_some(at)
}

/// The length of the regular expression with which `text` starts, without its flags.
fn regex_len(text: &[u8]) -> Option<usize> {
    let pattern = text.strip_prefix(b"/")?;
    let mut is_in_class = false;
    let mut at = 0;
    loop {
        match pattern.get(at) {
            // The word takes the whole line then, so that the line is not searched again.
            None => return Some(text.len()),
            Some(b'\\') => at += 1,
            Some(b'[') => is_in_class = true,
            Some(b']') => is_in_class = false,
            Some(b'/') if !is_in_class => return Some(at + 2),
            Some(_) => {}
        }
        at += 1;
    }
}

fn classify(word: &[u8]) -> Word {
    if let Some(json) = constant(word) {
        return Word::Constant(json);
    }
    if word_kind(word) == Some(JsonKind::Number) {
        return Word::Number;
    }
    if word == b"undefined" || FUNCTIONS.iter().any(|start| word.starts_with(start.as_bytes())) {
        return Word::NoValue;
    }
    if word == b"..." || word.starts_with(b"... ") || word == "…".as_bytes() {
        return Word::Ellipsis;
    }
    let is_text = match word {
        [b'/', b'/' | b'*', ..] => false,
        [b'<' | b'[' | b'/' | b':', ..] | [b'#', b'<', ..] | [b'*', .., b'*'] => true,
        // A date, or a number such as `12n`.
        [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..] => !word.contains(&b' '),
        _ => is_repr(word) || NAMED_VALUES.iter().any(|name| name.as_bytes() == word),
    };
    if is_text { Word::Text } else { Word::Code }
}

/// Whether a word is a call whose first argument is a value, as in `UUID('1f')`, and not a variable, as in `str(e)`.
fn is_repr(word: &[u8]) -> bool {
    let (callee, rest) = word.split_at(name_len(word));
    let [b'(', arguments @ .., b')'] = rest else { return false };
    let (name, after) = arguments.split_at(name_len(arguments));
    let is_variable =
        name.first().is_some_and(u8::is_ascii_lowercase) && matches!(after, [] | [b',' | b'[', ..]);
    callee == b"Symbol" || !is_variable
}
