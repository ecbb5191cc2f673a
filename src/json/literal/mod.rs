//! Reads a *literal*, which is an object as Python's `repr` or Node's `util.inspect` prints it, and writes it as JSON.
//!
//! ```text
//! {'code': None, 'at': datetime.date(2026, 1, 2)}     {"code":null,"at":"datetime.date(2026, 1, 2)"}
//! { headers: Headers { a: '1' }, data: [Object] }     {"headers":{"a":"1"},"data":"[Object]"}
//! ```
//!
//! One reader takes both languages, since their forms do not conflict. It is given whole lines, and keeps this
//! state between them:
//!
//! | State | Input | Next state |
//! | --- | --- | --- |
//! | `Item` | A key | `Value` |
//! | `Item`, `Value` | An opening bracket | `Item` |
//! | `Item`, `Value` | A string | `AfterString` |
//! | `Item`, `Value` | `Error: message` | `StackTrace` |
//! | `Item`, `Value` | Any other value | `AfterValue` |
//! | `AfterString` | `+` | `NextPiece` |
//! | `AfterString`, `NextPiece` | A string, which is joined to the last | `AfterString` |
//! | `AfterString`, `AfterValue` | `,` | `Item` |
//! | `StackTrace` | A frame that ends in `{` or `,` | `Item` |
//! | `Item`, `Value` | `[Error: message`, with no bracket to close it | `BracketedMessage` |
//! | `BracketedMessage` | A line that ends in `]` | `AfterValue` |
//! | Any but `Value` | The matching closing bracket | `AfterValue`, or done |
//!
//! Source code looks much the same, but has names and expressions where a literal has values. The reader follows
//! those too, so that it finds the object's end, and [`LiteralReader::has_code`] says that it met one.

#[cfg(any(test, fuzzing))]
mod checks;
mod error_head;
mod strings;
#[cfg(test)]
mod tests;
mod words;
mod writer;

#[cfg(fuzzing)]
pub use checks::check as fuzz;
pub use error_head::{ErrorHead, is_frame};
use strings::{StringToken, leading_string};
pub use strings::{closing_quote, to_utf8, unescape_literal};
use words::{KeyForm, Word, leading_key, leading_word};
use writer::{Bracket, JsonWriter};

use super::Stop;
use crate::limits::{ENVELOPE_BYTES, JSON_DEPTH};

/// The most calls on one line whose arguments go on in the next. Each is searched to the end of the line.
const UNCLOSED_CALLS: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum LiteralState {
    /// A key, a value with no key, or a closing bracket.
    Item,
    #[default]
    Value,
    AfterValue,
    AfterString,
    NextPiece,
    /// The lines after the head of a nested error: more of its message, and then its frames.
    StackTrace {
        has_frames: bool,
    },
    /// The later lines of an error that is printed in brackets, because it has no stack.
    BracketedMessage,
}

/// How many bytes one token took, or why reading stops there.
type Step = Result<usize, Stop>;

#[derive(Debug, Default)]
pub struct LiteralReader {
    writer: JsonWriter,
    state: LiteralState,
    /// The error whose members the next brace opens.
    error: Option<ErrorHead>,
    has_code: bool,
    is_cut_in_string: bool,
    /// How many calls on the current line seemed to go on in the next.
    unclosed_calls: usize,
}

/// Whether a literal starts at the brace with which `text` starts.
///
/// Node puts a space before an unquoted key, so `{error: 'x'}` is source code or prose.
pub fn starts_literal(text: &[u8]) -> bool {
    let Some(after_brace) = text.strip_prefix(b"{") else { return false };
    leading_key(after_brace.trim_ascii_start(), false).is_some_and(|key| match key.form {
        KeyForm::Quoted => true,
        KeyForm::Bare => after_brace.starts_with(b" "),
        KeyForm::Json => false,
    })
}

/// Whether `text` starts with a key of a literal.
pub fn starts_member(text: &[u8]) -> bool {
    leading_key(text, false).is_some_and(|key| key.form != KeyForm::Json)
}

impl LiteralReader {
    /// A reader for the members that Node prints after the stack trace of `error`.
    pub fn for_error(error: Option<ErrorHead>) -> Self {
        Self { error, ..Self::default() }
    }

    /// Reads one line, or the first line from its opening brace on, and returns how many bytes it consumed.
    /// After any stop but `More`, the reader must not be given another line.
    pub fn read_line(&mut self, line: &[u8]) -> (usize, Stop) {
        let line = line.trim_ascii_end();
        let mut rest = line.trim_ascii_start();
        self.unclosed_calls = 0;
        while !rest.is_empty() {
            match self.step(rest) {
                Ok(len) => rest = &rest[len..],
                Err(stop) => return (line.len() - rest.len(), stop),
            }
            if self.writer.json().len() > ENVELOPE_BYTES {
                return (line.len() - rest.len(), Stop::Oversize);
            }
            if self.writer.depth() == 0 {
                // If every literal on a line could search to its end and still succeed, the time would be quadratic.
                let stop = if self.unclosed_calls == 0 { Stop::Done } else { Stop::Invalid };
                return (line.len() - rest.len(), stop);
            }
            rest = rest.trim_ascii_start();
        }
        (line.len(), Stop::More)
    }

    /// The JSON so far. It is not UTF-8 if the input was not, or had escapes for single bytes: see [`to_utf8`].
    pub fn json(&self) -> &[u8] {
        self.writer.json()
    }

    /// Whether a value was a name or an expression, as in `{'message': str(e)}`.
    pub fn has_code(&self) -> bool {
        self.has_code
    }

    /// Whether reading stopped because a line ended inside a string, as it does when a logger shortens it.
    pub fn is_cut_in_string(&self) -> bool {
        self.is_cut_in_string
    }

    /// Whether a line that starts with `body` can be the literal's next one. `may_be_member` says whether it is
    /// indented as the members are. An unquoted key needs that, since `INFO: done` has the same form.
    pub fn accepts_line(&self, body: &[u8], may_be_member: bool) -> bool {
        let is_closing = matches!(body, [b'}' | b']' | b')', ..]);
        match self.state {
            LiteralState::StackTrace { .. } | LiteralState::BracketedMessage => is_closing || may_be_member,
            LiteralState::AfterValue => is_closing,
            LiteralState::AfterString | LiteralState::NextPiece => {
                is_closing || leading_string(body).is_some()
            }
            LiteralState::Item | LiteralState::Value => {
                // `pprint` indents the outermost keys by only one space.
                let is_python_key = body.starts_with(b"'");
                let is_json = body.starts_with(b"{\"");
                let wants_key = self.state == LiteralState::Item && self.writer.has_members();
                let is_item = !wants_key || starts_member(body) || matches!(body, [b'.' | b'<' | b'(', ..]);
                is_closing || is_python_key || (may_be_member && is_item && !is_json)
            }
        }
    }

    /// Reads one token. `text` is the rest of the line, and is neither empty nor padded.
    fn step(&mut self, text: &[u8]) -> Step {
        let is_closing = matches!(text[0], b'}' | b']' | b')');
        match self.state {
            LiteralState::StackTrace { has_frames: true } if is_closing => self.end_error(0),
            LiteralState::StackTrace { has_frames } => self.stack_trace_line(text, has_frames),
            LiteralState::BracketedMessage => self.bracketed_message_line(text),
            LiteralState::Value if is_closing => Err(Stop::Invalid),
            _ if is_closing => self.close(text[0]),
            LiteralState::Item => self.item(text),
            LiteralState::Value => self.value(text),
            LiteralState::AfterString | LiteralState::NextPiece => self.after_string(text),
            LiteralState::AfterValue => self.after_value(text),
        }
    }

    fn item(&mut self, text: &[u8]) -> Step {
        // In a list, `Error: message` is a value, though it has the form of a member.
        let is_error = self.writer.is_in_list() && ErrorHead::parse_name(text).is_some();
        let key = if is_error { None } else { leading_key(text, self.writer.is_in_parentheses()) };
        match key {
            // JSON is left to its own parser, which knows what to do if it is damaged.
            Some(key) if key.form == KeyForm::Json => Err(Stop::Invalid),
            Some(key) => {
                self.writer.set_key(key.name);
                self.state = LiteralState::Value;
                Ok(key.len)
            }
            None => self.value(text),
        }
    }

    fn value(&mut self, text: &[u8]) -> Step {
        if text[0] == b'{' {
            return self.open(Bracket::Brace, 1);
        }
        if self.writer.depth() == 0 {
            return Err(Stop::Invalid);
        }
        if let Some(string) = leading_string(text) {
            self.writer.string(&string.decode());
            return self.end_string(&string);
        }
        if let Some(error) = ErrorHead::parse(text) {
            self.error = Some(error);
            self.state = LiteralState::StackTrace { has_frames: false };
            return Ok(text.len());
        }
        let Some((word, len)) = leading_word(text) else { return self.begin_bracketed_message(text) };
        let written = text[..len].trim_ascii_end();
        self.state = LiteralState::AfterValue;
        match word {
            Word::Opens(bracket) => return self.open(bracket, len),
            Word::UnclosedCall => return self.open_unclosed_call(len),
            Word::ClassName => {
                self.error = ErrorHead::parse_bracketed(written);
                self.state = LiteralState::Value;
            }
            Word::Constant(json) => self.writer.word(json.as_bytes()),
            Word::Number => self.writer.word(written),
            Word::NoValue => self.writer.no_value(),
            Word::Ellipsis => self.writer.forget_key(),
            Word::Text if let Some(error) = ErrorHead::parse_bracketed(written) => {
                self.error = Some(error);
                return self.end_error(len);
            }
            Word::Text => self.writer.string(written),
            Word::Code => {
                self.has_code = true;
                self.writer.string(written);
            }
        }
        Ok(len)
    }

    fn end_string(&mut self, string: &StringToken) -> Step {
        if !string.is_closed {
            self.writer.reopen_string();
            // A template in JavaScript source may run over several lines.
            self.is_cut_in_string = !string.is_template;
            return Err(Stop::Invalid);
        }
        self.state = LiteralState::AfterString;
        Ok(string.len)
    }

    /// Joins the pieces of a long string. Node puts `+` between them, and Python's `pprint` only a line break.
    fn after_string(&mut self, text: &[u8]) -> Step {
        if let Some(string) = leading_string(text) {
            self.writer.extend_string(&string.decode());
            return self.end_string(&string);
        }
        if text == b"+" {
            self.state = LiteralState::NextPiece;
            return Ok(1);
        }
        self.after_value(text)
    }

    fn after_value(&mut self, text: &[u8]) -> Step {
        // A colon or an arrow follows a key that is not a string, such as a tuple. That key stays as a value.
        let separator_len = match text {
            [b',' | b':', ..] => 1,
            [b'=', b'>', ..] if self.writer.is_in_list() => 2,
            _ => 0,
        };
        if separator_len > 0 {
            self.writer.note_separator();
            self.state = LiteralState::Item;
            return Ok(separator_len);
        }
        self.state = LiteralState::AfterValue;
        let (word, len) = if text[0] == b'{' {
            (Word::Opens(Bracket::Brace), 1)
        } else {
            leading_word(text).ok_or(Stop::Invalid)?
        };
        // Only `... 120 more characters` follows a value in a literal. Anything else is an expression.
        self.has_code |= word != Word::Ellipsis;
        match word {
            Word::Opens(bracket) => self.open(bracket, len),
            Word::UnclosedCall => self.open_unclosed_call(len),
            _ => Ok(len),
        }
    }

    /// Reads one line of a nested error:
    ///
    /// ```text
    /// [cause]: Error: connect ECONNREFUSED
    ///     at afterConnect (node:net:1555:16) {
    ///   errno: -111
    /// },
    /// ```
    fn stack_trace_line(&mut self, line: &[u8], has_frames: bool) -> Step {
        if !is_frame(line) {
            if !has_frames && let Some(error) = &mut self.error {
                error.extend_message(line);
            }
            return Ok(line.len());
        }
        self.state = LiteralState::StackTrace { has_frames: true };
        match line {
            [.., b' ', b'{'] => self.open(Bracket::Brace, line.len()),
            [.., b','] => self.end_error(line.len() - 1),
            _ => Ok(line.len()),
        }
    }

    /// Reads the start of `[Error: message]`, if the message has several lines or an unmatched bracket.
    fn begin_bracketed_message(&mut self, text: &[u8]) -> Step {
        let inside = text.strip_prefix(b"[").ok_or(Stop::Invalid)?;
        let (error, head_len) = ErrorHead::parse_name(inside).ok_or(Stop::Invalid)?;
        self.error = Some(error);
        self.state = LiteralState::BracketedMessage;
        Ok(1 + head_len)
    }

    fn bracketed_message_line(&mut self, line: &[u8]) -> Step {
        let message_len = match line {
            [.., b']'] => line.len() - 1,
            [.., b']', b','] => line.len() - 2,
            [.., b']', b' ', b'{'] => line.len() - 3,
            _ => line.len(),
        };
        if let Some(error) = &mut self.error {
            error.extend_message(&line[..message_len]);
        }
        match &line[message_len..] {
            b"" => Ok(line.len()),
            b"] {" => self.open(Bracket::Brace, line.len()),
            _ => self.end_error(message_len + 1),
        }
    }

    fn open_unclosed_call(&mut self, len: usize) -> Step {
        self.unclosed_calls += 1;
        if self.unclosed_calls > UNCLOSED_CALLS {
            return Err(Stop::Invalid);
        }
        self.open(Bracket::Round, len)
    }

    /// Writes an error that has no members of its own.
    fn end_error(&mut self, len: usize) -> Step {
        self.open(Bracket::Brace, 0)?;
        self.close(b'}')?;
        Ok(len)
    }

    fn open(&mut self, bracket: Bracket, len: usize) -> Step {
        if self.writer.depth() == JSON_DEPTH {
            return Err(Stop::TooDeep);
        }
        self.writer.open(bracket, self.error.take());
        self.state = LiteralState::Item;
        Ok(len)
    }

    fn close(&mut self, bracket: u8) -> Step {
        if !self.writer.close(bracket) {
            return Err(Stop::Invalid);
        }
        self.state = LiteralState::AfterValue;
        Ok(1)
    }
}
