//! Recognises a line of source code by the text around its brace.
//!
//! Tracebacks, test runners and linters quote source code. Most of its objects have a variable somewhere, which
//! the literal reader notices. These have none:
//!
//! ```text
//!     return {'error': 'not found'}, 404               it starts with a keyword
//!     body = {'error': 'not found'}                    it starts with an assignment
//! > 42 |   res.status(404).json({ error: 'gone' })     the brace is inside a function's arguments
//!     next({ error: 'gone' });                         it ends in a semicolon
//! the reply is `{ error: 'gone' }`                     the brace follows a backtick, as in Markdown
//! ```
//!
//! A class's arguments are not a function's, because `ApiError({'error': 'gone'})` is how Python prints that error.

use crate::scan::multiline::prefix;

const KEYWORDS: [&str; 14] = [
    "assert", "await", "case", "const", "def", "elif", "export", "if", "let", "raise", "return", "throw",
    "var", "yield",
];

/// What comes right before an object in code, and not in a message.
const ENDINGS: [&str; 7] = ["return ", ") => ", ") => (", "== ", "!= ", "lambda: ", "`"];

/// Whether `before`, the text from a line's start to its first brace, is source code.
pub fn precedes_brace(before: &[u8]) -> bool {
    if before.is_empty() {
        return false;
    }
    let statement = without_gutter(&before[prefix::known(before).len()..]);
    let is_target_byte = |byte: &&u8| is_name_byte(**byte) || b".[]'\"".contains(byte);
    let (first_word, rest) = statement.split_at(statement.iter().take_while(is_target_byte).count());
    let is_keyword = KEYWORDS.iter().any(|keyword| keyword.as_bytes() == first_word);
    (is_keyword && rest.starts_with(b" "))
        || (!first_word.is_empty() && rest.starts_with(b" = "))
        || ENDINGS.iter().any(|ending| before.ends_with(ending.as_bytes()))
        || is_inside_function_call(statement)
}

/// Whether `after`, the text from an object's closing brace to the line's end, ends a statement.
pub fn ends_statement(after: &[u8]) -> bool {
    matches!(after, [b';'] | [b')', b';'] | [b')', b')', b';'])
}

/// Removes the indentation, and the marks and line numbers of quoted code, such as `> 42 |` or pytest's `E`.
fn without_gutter(line: &[u8]) -> &[u8] {
    let line = line.strip_prefix(b"E  ").unwrap_or(line);
    let is_gutter_byte = |byte: &&u8| byte.is_ascii_digit() || b" \t>|+-".contains(byte) || !byte.is_ascii();
    &line[line.iter().take_while(is_gutter_byte).count()..]
}

/// Whether the text has a parenthesis that is still open, right after a name that starts in lower case.
fn is_inside_function_call(text: &[u8]) -> bool {
    let mut closed = 0usize;
    for (at, &byte) in text.iter().enumerate().rev() {
        match byte {
            b')' => closed += 1,
            b'(' if closed > 0 => closed -= 1,
            b'(' => {
                let name_start = text[..at].iter().rev().take_while(|&&byte| is_name_byte(byte)).last();
                if name_start.is_some_and(u8::is_ascii_lowercase) {
                    return true;
                }
            }
            _ => {}
        }
    }
    false
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}
