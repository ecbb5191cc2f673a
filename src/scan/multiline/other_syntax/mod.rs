//! Objects that are not written as plain JSON: the literals of Python and Node, and JSON inside other quoting.
//!
//! ```text
//! Error code: 429 - {'error': {'code': None}}      a literal
//! stderr=b'{\n  "ok": false\n}\n'                  quoted text: a Python or Node string
//! 12,"{""ok"":false}",sync                         quoted text: a CSV cell
//! body="{\x22ok\x22:false}"                        quoted text: an nginx variable
//! ```
//!
//! The JSON parser always gets a brace first, unless it is in single quotes. If the parser fails before the first
//! key, the reassembler holds back the rest of the line, and these readers get it once it is whole.
//!
//! | Module | Job |
//! | --- | --- |
//! | `literal` | Reads a literal, and reports it as JSON |
//! | `quoted` | Undoes the quoting of quoted text, and scans the result |
//! | `source_code` | Tells a line of source code from a line that prints a value |
//! | `stack_trace` | Remembers an error's name and message until its members are printed |

mod literal;
mod quoted;
mod source_code;
mod stack_trace;

use literal::PartialLiteral;
use quoted::QuotedText;
pub use stack_trace::StackTrace;

use super::prefix;
use crate::json::literal::{ErrorHead, is_frame, starts_literal, starts_member};
use crate::scan::limits::{HEAD_BYTES, QUOTING_LAYERS};
use crate::scan::lines::LineAssembler;
use crate::scan::sink::{LineContext, Sink};
use crate::scan::{Found, Location};

/// How a reassembler's input was obtained.
#[derive(Clone, Copy, Debug, Default)]
pub struct Nesting {
    /// How many times the text has been taken out of other text.
    layers: usize,
    /// The text has failed to be a literal, so none of the braces in it opens one.
    pub skips_literals: bool,
}

impl Nesting {
    pub fn reads_other_syntax(self) -> bool {
        self.layers < QUOTING_LAYERS
    }

    /// Scans text that was found at `location`. Lines of text are not reported again.
    fn scan_inner(self, text: &[u8], location: Location, counts_lines: bool, sink: &mut Sink) {
        let mut context = LineContext::default();
        let mut assembler = LineAssembler::default();
        assembler.objects.nesting = Self { layers: self.layers + 1, ..self };
        let prefilter = sink.prefilter;
        let report = &mut |found: Found<'_>, inner: Location| {
            if !matches!(found, Found::Line(_)) {
                (sink.report)(found, Location { line: location.line + inner.line - 1, ..location });
            }
        };
        let inner_sink = &mut Sink::new(prefilter, report);
        for line in text.split(|&byte| byte == b'\n') {
            assembler.push_utf8(line, &context, inner_sink);
            assembler.end_line(&context, inner_sink);
            context.resume_point.lines += u64::from(counts_lines);
        }
        assembler.close(&context, inner_sink);
    }
}

/// What the text before a brace says about it.
#[derive(Clone, Debug, Default)]
pub struct BraceContext {
    pub nesting: Nesting,
    is_source_code: bool,
    /// The brace follows a stack frame, so it opens the members of an error.
    is_after_frame: bool,
    /// That error's stack trace, if its head was seen.
    pub stack_trace: Option<Box<StackTrace>>,
    /// The error in `[Error: message] {`. It belongs only to the line's first brace.
    pub bracketed_error: Option<ErrorHead>,
}

impl BraceContext {
    /// The context of the braces in a line that starts with `head`.
    pub fn of_line(head: &[u8], nesting: Nesting) -> Self {
        let head = &head[..head.len().min(HEAD_BYTES)];
        let labels_end = prefix::labels_end(head);
        let brace = memchr::memchr(b'{', &head[labels_end..]).map_or(head.len(), |len| labels_end + len);
        let before = &head[..brace];
        let is_after_frame = matches!(before, [.., b')' | b'>' | b'0'..=b'9', b' ']) && is_frame(before);
        let is_source_code = !is_after_frame && source_code::precedes_brace(before);
        let bracketed_error = ErrorHead::find_bracketed(before);
        Self { nesting, is_source_code, is_after_frame, stack_trace: None, bracketed_error }
    }

    pub fn is_after_frame(&self) -> bool {
        self.is_after_frame
    }
}

/// What became of a line that was given to an [`OtherSyntax`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineOutcome {
    /// The object takes all of the line, and goes on in the next.
    Open,
    /// The object ends after this many bytes.
    Ended(usize),
    /// The literal cannot be read any further, and takes nothing of this line.
    Rejected,
}

#[derive(Debug)]
pub enum OtherSyntax {
    Literal(PartialLiteral),
    Quoted(QuotedText),
}

impl OtherSyntax {
    /// The reader for the brace with which `text` starts, if it is not JSON's. `text` is the rest of a line.
    pub fn at_brace(text: &[u8], is_in_single_quotes: bool, context: &BraceContext) -> Option<Self> {
        if let Some(quoted) = QuotedText::at_brace(text, is_in_single_quotes, context.nesting) {
            return Some(Self::Quoted(quoted));
        }
        let is_literal = !context.nesting.skips_literals && starts_literal(text);
        is_literal.then(|| Self::Literal(PartialLiteral::new(context.clone())))
    }

    /// Whether a line that starts with `body` shows that the brace which ended the last line is not JSON's.
    ///
    /// ```text
    ///   status: 429,       yes
    /// status: 429,         yes: some log stores trim each line
    /// INFO: started        no: it is neither indented nor followed by a comma
    /// web: "ok": false,    no: it is another writer's JSON
    ///   ""ok"": false,     yes: it is in a CSV cell
    /// ```
    pub fn starts_second_line(body: &[u8], is_indented: bool, context: &BraceContext) -> bool {
        let nesting = context.nesting;
        let is_trimmed_member = body.starts_with(b"'") || (body.ends_with(b",") && !body.contains(&b'"'));
        let may_be_member = is_indented || context.is_after_frame || is_trimmed_member;
        let is_literal = !nesting.skips_literals && may_be_member && starts_member(body);
        nesting.reads_other_syntax() && (is_literal || quoted::starts_doubled_quotes(body))
    }

    /// The reader for a brace that ended its line. `body` must have passed [`Self::starts_second_line`].
    pub fn at_second_line(body: &[u8], context: BraceContext) -> Self {
        let mut syntax = if quoted::starts_doubled_quotes(body) {
            Self::Quoted(QuotedText::csv_cell(context.nesting))
        } else {
            Self::Literal(PartialLiteral::new(context))
        };
        syntax.read_line(b"{");
        syntax
    }

    /// Whether a line that starts with `body` goes on with the object. `may_be_member` says whether it is
    /// indented as the object's members are.
    pub fn accepts_line(&self, body: &[u8], may_be_member: bool) -> bool {
        match self {
            Self::Literal(literal) => literal.accepts_line(body, may_be_member),
            Self::Quoted(quoted) => quoted.accepts_line(body),
        }
    }

    pub fn read_line(&mut self, text: &[u8]) -> LineOutcome {
        match self {
            Self::Literal(literal) => literal.read_line(text),
            Self::Quoted(quoted) => quoted.read_line(text),
        }
    }

    /// Reports what has been read, whether or not the object has ended.
    pub fn report(&self, location: Location, sink: &mut Sink) {
        match self {
            Self::Literal(literal) => literal.report(location, sink),
            Self::Quoted(quoted) => quoted.report(location, sink),
        }
    }
}
