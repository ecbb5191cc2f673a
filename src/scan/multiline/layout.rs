//! Decides how a new line fits an unfinished object, by the line's prefix and indentation.
//!
//! An object's layout is learned from its first two lines. Here the first line's prefix is
//! `job-1: failed: `, and the second line shows that only `job-1:` is repeated:
//!
//! ```text
//! job-1: failed: {
//! job-1:   "ok": false,         Continues
//! job-2:   "ok": true,          no fit: it is another writer's line
//! job-1: [2/3] uploading        Interrupts: it is not JSON, and not indented
//! job-1:   code: 7,             Damages: it is not JSON, but is indented like a member
//! ```

use super::prefix::{self, SharedPrefix};
use super::rsyslog;
use crate::json;
use crate::scan::limits::INTERRUPTING_LINES;

const TAB_WIDTH: usize = 4;

/// A line is indented only if it has this many spaces, because one space may just be the end of its prefix.
const MIN_INDENT: usize = 2;

/// What a line means for an unfinished object of the same writer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineRole {
    Blank,
    /// It is valid JSON at this point of the object.
    Continues,
    /// It looks like a line of the object, but is not valid JSON at this point.
    Damages,
    /// It is other output, such as a progress line.
    Interrupts,
}

/// The result of comparing a line with one unfinished object.
#[derive(Clone, Copy, Debug)]
pub struct LineFit {
    pub role: LineRole,
    pub prefix: SharedPrefix,
    /// Where in the line the text for the parser starts.
    pub text_start: usize,
    /// The width of the white space after the prefix.
    indent: usize,
}

impl LineFit {
    pub fn interrupting(self) -> Self {
        Self { role: LineRole::Interrupts, ..self }
    }

    /// Orders fits by how well the prefix matches: an exact match is best, and then a long one.
    pub fn prefix_rank(&self) -> (bool, usize) {
        (self.prefix.is_exact, self.prefix.len_in_line)
    }
}

/// What an object's lines so far say about how the rest will look.
#[derive(Debug, Default)]
pub struct ObjectLayout {
    /// The text before any JSON on the object's first line.
    line_prefix: Vec<u8>,
    /// How much of `line_prefix` every line must repeat. That is its known prefix until the second line is seen.
    repeated_len: usize,
    /// The second line's indentation, once that line has been seen.
    member_indent: Option<usize>,
    /// The second line had a different process id or the like, so later lines may too.
    writer_id_varies: bool,
    /// Whether the object's latest line was indented like a member.
    pub last_line_is_indented: bool,
    /// How many lines of other text have come since the object's latest line.
    interruptions: u32,
}

impl ObjectLayout {
    /// Starts over for an object that opens on `line`, keeping the buffer.
    pub fn begin(&mut self, line: &[u8]) {
        let mut line_prefix = std::mem::take(&mut self.line_prefix);
        line_prefix.clear();
        line_prefix.extend_from_slice(prefix::before_json(line));
        *self = Self { line_prefix, ..Self::default() };
    }

    pub fn end_first_line(&mut self) {
        self.repeated_len = prefix::known(&self.line_prefix).trim_ascii_end().len();
    }

    pub fn line_prefix(&self) -> &[u8] {
        &self.line_prefix
    }

    /// Whether the two objects opened behind the same text, apart from times and padding.
    pub fn has_same_prefix(&self, other: &Self) -> bool {
        let shared = prefix::shared(&self.line_prefix, &other.line_prefix);
        shared.is_exact
            && shared.len_in_first == self.line_prefix.trim_ascii_end().len()
            && shared.len_in_line == other.line_prefix.trim_ascii_end().len()
    }

    /// Whether the second line has shown that the object's members are indented.
    pub fn indents_members(&self) -> bool {
        self.member_indent.is_some_and(|indent| indent >= MIN_INDENT)
    }

    /// Whether a line with this indentation is indented at least as far as the members are.
    fn is_member_indent(&self, indent: usize) -> bool {
        indent >= self.member_indent.unwrap_or(0).max(MIN_INDENT)
    }

    /// Compares a line's head with the object, and returns `None` if the line is another writer's.
    /// `accepts` says whether the object's JSON can go on with a given byte.
    pub fn fit(&self, head: &[u8], accepts: impl Fn(u8) -> bool) -> Option<LineFit> {
        self.fit_behind(self.expected_prefix(), head, |body, indent| match body[0] {
            first if accepts(first) && starts_like_json(body) => LineRole::Continues,
            _ if self.is_member_indent(indent) || looks_like_a_member(body) => LineRole::Damages,
            _ => LineRole::Interrupts,
        })
    }

    /// As [`Self::fit`], for an object that is not JSON. `accepts` gets the line after its prefix and indentation,
    /// and whether a member could have that indentation.
    pub fn fit_other_syntax(&self, head: &[u8], accepts: impl Fn(&[u8], bool) -> bool) -> Option<LineFit> {
        let is_learned = self.member_indent.is_some();
        let role = |body: &[u8], indent: usize| {
            let may_be_member = indent >= MIN_INDENT || (is_learned && !self.indents_members());
            if accepts(body, may_be_member) { LineRole::Continues } else { LineRole::Interrupts }
        };
        let fit = self.fit_behind(self.expected_prefix(), head, role);
        if is_learned || fit.is_some_and(|fit| fit.role == LineRole::Continues) {
            return fit;
        }
        // An unquoted key can repeat the text before the brace, and is then no prefix:
        //
        //     error: {
        //       error: { code: 7 }
        match self.fit_behind(&self.line_prefix[..self.repeated_len], head, role) {
            second_try @ Some(LineFit { role: LineRole::Continues, .. }) => second_try,
            _ => fit,
        }
    }

    /// The text that a line's prefix is compared with.
    fn expected_prefix(&self) -> &[u8] {
        if self.member_indent.is_some() { &self.line_prefix[..self.repeated_len] } else { &self.line_prefix }
    }

    /// `role_of` gets the line after its prefix and indentation, if any of it is left, and that indentation.
    fn fit_behind(
        &self,
        expected: &[u8],
        head: &[u8],
        role_of: impl Fn(&[u8], usize) -> LineRole,
    ) -> Option<LineFit> {
        let is_learned = self.member_indent.is_some();
        let prefix = prefix::shared(expected, head);
        let has_prefix = prefix.len_in_first >= self.repeated_len;
        let has_other_writer_id = prefix.writer_id_differs && !self.writer_id_varies;
        if is_learned && (!has_prefix || has_other_writer_id) {
            return None;
        }

        let (escaped_tabs, text) = rsyslog::strip_tabs(&head[prefix.len_in_line..]);
        let body = text.trim_ascii_start();
        let indent = escaped_tabs * TAB_WIDTH + width(&text[..text.len() - body.len()]);
        let is_indented = self.is_member_indent(indent);
        let role = if body.is_empty() { LineRole::Blank } else { role_of(body, indent) };

        // A line with only a part of the prefix, or with other numbers in it, may be another writer's. It can
        // continue the object, but it cannot damage or end it.
        let is_same_writer = has_prefix && prefix.is_exact;
        let may_open_another_object = body.starts_with(b"{") && !is_indented;
        if !is_same_writer && (role != LineRole::Continues || may_open_another_object) {
            return None;
        }
        Some(LineFit { role, prefix, text_start: head.len() - text.len(), indent })
    }

    /// Whether a line that would damage an object with no member yet is only a part of PowerShell's error block.
    ///
    /// PowerShell prints that block after the first line of a program's stderr. Its words depend on the language
    /// and its long lines are wrapped, so it is recognised by its `+` marks and by having no JSON member:
    ///
    /// ```text
    /// sync.exe : {
    /// At line:1 char:1
    /// + sync.exe --data '{"id":1}' 2> err.log
    ///     + CategoryInfo          : NotSpecified: ({:String) [], RemoteExc
    ///    eption
    ///   "ok": false,
    /// ```
    pub fn is_in_error_block(&self, fit: LineFit, head: &[u8]) -> bool {
        let body = head[fit.text_start..].trim_ascii_start();
        let is_block_line = match body.strip_prefix(b"+ ") {
            // In a diff, `+` comes before a member.
            Some(rest) => !rest.trim_ascii_start().starts_with(b"\""),
            None => self.was_interrupted() && !body.contains(&b'"'),
        };
        fit.role == LineRole::Damages && is_block_line
    }

    /// Whether a line is not indented, although the members are or may yet turn out to be.
    pub fn is_at_margin(&self, fit: LineFit) -> bool {
        !self.is_member_indent(fit.indent) && (self.indents_members() || self.member_indent.is_none())
    }

    /// Notes that the line which `fit` describes belongs to the object.
    pub fn accept_line(&mut self, fit: LineFit) {
        self.last_line_is_indented = self.is_member_indent(fit.indent);
        self.interruptions = 0;
        let is_second_line = self.member_indent.is_none();
        if is_second_line {
            self.member_indent = Some(fit.indent);
            self.repeated_len = fit.prefix.len_in_first;
            self.writer_id_varies = fit.prefix.writer_id_differs;
        }
    }

    /// Counts a line of other text, and returns whether the object should go on waiting.
    pub fn count_interruption(&mut self) -> bool {
        self.interruptions += 1;
        self.interruptions <= INTERRUPTING_LINES
    }

    pub fn was_interrupted(&self) -> bool {
        self.interruptions > 0
    }
}

fn width(white_space: &[u8]) -> usize {
    white_space.iter().map(|&byte| if byte == b'\t' { TAB_WIDTH } else { 1 }).sum()
}

/// Whether a line has only JSON's tokens before its first quote or brace. `[1, 2],` and `true,` do, but
/// `[1/3] done`, `true story` and `2026-12-20 started` do not.
fn starts_like_json(body: &[u8]) -> bool {
    const TOKENS_TO_CHECK: usize = 16;
    let tokens = body.chunk_by(|&a, &b| json::is_word_byte(a) && json::is_word_byte(b));
    for token in tokens.take(TOKENS_TO_CHECK) {
        match token {
            [b'"' | b'{' | b'}'] => return true,
            [b' ' | b'\t' | b',' | b':' | b'[' | b']'] => {}
            word if json::word_kind(word).is_some() => {}
            _ => return false,
        }
    }
    true
}

/// Whether a line seems to hold a piece of an object, as `Uploading 40%  "type": "api",` does.
/// Skipping such a line could turn a damaged envelope into a valid one that lacks a field.
fn looks_like_a_member(body: &[u8]) -> bool {
    let before_brace = &body[..memchr::memchr(b'{', body).unwrap_or(body.len())];
    matches!(before_brace, [b'"' | b'}' | b']', ..] | [.., b','])
        || before_brace.windows(2).any(|pair| pair == b"\":")
}
