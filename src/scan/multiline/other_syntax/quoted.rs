//! Text inside quoting that is not JSON's. It is decoded from its first brace to its closing quote, and scanned.
//!
//! The quote before the first key shows which kind it is:
//!
//! | Text | Kind | Ends at |
//! | --- | --- | --- |
//! | `{""ok"":` | A CSV cell | A quote that is not doubled, on any line |
//! | `{\x22ok\x22:` | An nginx variable | `"` |
//! | `{\'ok\':`, or any brace inside single quotes | A Python or Node string | `'`, unless another piece follows |
//! | `{\"ok\":` | Not read here, but by `escaped` | |

use super::{LineOutcome, Nesting};
use crate::json::literal::{closing_quote, to_utf8, unescape_literal};
use crate::json::{Parser, Stop};
use crate::limits::ENVELOPE_BYTES;
use crate::model::FaultKind;
use crate::scan::Location;
use crate::scan::sink::Sink;

/// White space, as it may be written between a brace and the first key.
const SPACES: [&[u8]; 8] = [b" ", b"\t", br"\n", br"\r", br"\t", br"\x0A", br"\x0D", br"\x09"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Quoting {
    CsvCell,
    /// Backslash escapes, up to this quote.
    Backslashes(u8),
}

#[derive(Debug)]
pub struct QuotedText {
    quoting: Quoting,
    decoded: Vec<u8>,
    /// Whether any `\x` escape has been decoded, which may have given bytes that are not UTF-8.
    has_byte_escapes: bool,
    is_oversize: bool,
    nesting: Nesting,
}

impl QuotedText {
    fn new(quoting: Quoting, nesting: Nesting) -> Self {
        Self { quoting, decoded: Vec::new(), has_byte_escapes: false, is_oversize: false, nesting }
    }

    pub fn csv_cell(nesting: Nesting) -> Self {
        Self::new(Quoting::CsvCell, nesting)
    }

    /// The reader for the brace with which `text` starts, if that is in quoted text.
    pub fn at_brace(text: &[u8], is_in_single_quotes: bool, nesting: Nesting) -> Option<Self> {
        let mut key = &text[1..];
        while let Some(rest) = SPACES.iter().find_map(|space| key.strip_prefix(*space)) {
            key = rest;
        }
        let quoting = match key {
            _ if starts_doubled_quotes(key.strip_prefix(b"\\").unwrap_or(key)) => Quoting::CsvCell,
            [b'\\', b'"', ..] => return None,
            [b'\\', b'x', b'2', b'2', ..] if !is_in_single_quotes => Quoting::Backslashes(b'"'),
            [b'\\', b'\'', ..] => Quoting::Backslashes(b'\''),
            _ if is_in_single_quotes && needs_decoding(text) => Quoting::Backslashes(b'\''),
            _ => return None,
        };
        let mut quoted = Self::new(quoting, nesting);
        if quoting == Quoting::CsvCell && is_in_single_quotes {
            // The cell holds a Python string, which opened before the brace. The inner scan must know that.
            quoted.decoded.push(b'\'');
        }
        Some(quoted)
    }

    pub fn accepts_line(&self, body: &[u8]) -> bool {
        if self.quoting == Quoting::CsvCell {
            return true;
        }
        // If a piece's own quote was taken for the line's prefix, what is left starts with a key and not a piece.
        let is_key = body.starts_with(b"\"")
            && closing_quote(&body[1..], b'"').is_some_and(|len| body.get(len + 2) == Some(&b':'));
        !is_key && opening_of_piece(body).is_some()
    }

    pub fn read_line(&mut self, line: &[u8]) -> LineOutcome {
        let outcome = match self.quoting {
            Quoting::CsvCell => self.read_cell(line),
            Quoting::Backslashes(quote) if self.decoded.is_empty() => self.read_piece(line, 0, quote),
            Quoting::Backslashes(_) => match opening_of_piece(line) {
                Some(quote_at) => self.read_piece(line, quote_at + 1, line[quote_at]),
                None => LineOutcome::Ended(0),
            },
        };
        self.is_oversize = self.decoded.len() > ENVELOPE_BYTES;
        if self.is_oversize && outcome == LineOutcome::Open {
            LineOutcome::Ended(line.len())
        } else {
            outcome
        }
    }

    fn read_cell(&mut self, line: &[u8]) -> LineOutcome {
        let earlier_len = self.decoded.len();
        let is_first_line = !self.decoded.ends_with(b"\n");
        let mut at = 0;
        while let Some(len) = memchr::memchr(b'"', &line[at..]) {
            self.decoded.extend_from_slice(&line[at..at + len]);
            at += len;
            match line.get(at + 1) {
                Some(b'"') => {}
                None | Some(b',' | b';' | b'\t' | b'|') => return LineOutcome::Ended(at),
                _ if is_first_line => return LineOutcome::Ended(at),
                // No cell ends like this. The cell was cut short, and this line is the next row or other output.
                _ => {
                    self.decoded.truncate(earlier_len);
                    return LineOutcome::Ended(0);
                }
            }
            self.decoded.push(b'"');
            at += 2;
        }
        self.decoded.extend_from_slice(&line[at..]);
        self.decoded.push(b'\n');
        LineOutcome::Open
    }

    /// Reads a string from `start` on. A long one is printed in pieces, one for each of its lines:
    ///
    /// ```text
    /// '{\n' +                       ('{\n'
    ///   '  "ok": false\n' +          '  "ok": false\n'
    ///   '}\n'                        '}\n')
    /// ```
    fn read_piece(&mut self, line: &[u8], start: usize, quote: u8) -> LineOutcome {
        let end = closing_quote(&line[start..], quote).map_or(line.len(), |len| start + len);
        let piece = &line[start..end];
        self.has_byte_escapes |= piece.windows(2).any(|pair| pair == br"\x");
        unescape_literal(piece, &mut self.decoded);
        // With no `+`, only a line that ends inside the object shows that `pprint` has another piece.
        let ends_inside_object = self.decoded.ends_with(b"\n") && !self.decoded.ends_with(b"\n}\n");
        let is_indented_object = self.decoded.starts_with(b"{\n");
        match &line[end..] {
            [_, b' ', b'+'] => LineOutcome::Open,
            [_] if is_indented_object && ends_inside_object => LineOutcome::Open,
            _ => LineOutcome::Ended(end),
        }
    }

    pub fn report(&self, location: Location, sink: &mut Sink) {
        if self.is_oversize {
            sink.fault(FaultKind::Oversize, location);
        }
        let counts_lines = self.quoting == Quoting::CsvCell;
        if self.has_byte_escapes {
            self.nesting.scan_inner(to_utf8(&self.decoded).as_bytes(), location, counts_lines, sink);
        } else {
            self.nesting.scan_inner(&self.decoded, location, counts_lines, sink);
        }
    }
}

/// Whether `text` starts with a key whose quotes are doubled, and not with JSON's empty key.
pub fn starts_doubled_quotes(text: &[u8]) -> bool {
    matches!(text, [b'"', b'"', next, ..] if !matches!(next, b':' | b' ' | b'\t' | b'"' | b',' | b'{' | b'}'))
}

/// The position of the quote with which a later piece of a string opens.
fn opening_of_piece(line: &[u8]) -> Option<usize> {
    let body = line.trim_ascii_start();
    let quoted = body.strip_prefix(b"b").unwrap_or(body);
    matches!(quoted, [b'\'' | b'"' | b'`', ..]).then_some(line.len() - quoted.len())
}

/// Whether the text from a brace inside single quotes is escaped. A shell or an error message puts JSON in
/// quotes as it is.
///
/// ```text
/// {"path":"a"}'           no: it has no backslash
/// {"path":"C:\\dir"}'     no: it is JSON as it stands, and would not be after decoding
/// {"path":"C:\\\\dir"}'   yes: it is JSON either way, and Python or Node is the more likely writer
/// {"msg":"can\'t"}'       yes: it is not JSON as it stands
/// {"msg":"\tcan't"}'      no: it is JSON as it stands, in which the first quote is an apostrophe
/// ```
fn needs_decoding(text: &[u8]) -> bool {
    let content = &text[..closing_quote(text, b'\'').unwrap_or(text.len())];
    if !content.contains(&b'\\') {
        return false;
    }
    match Parser::default().push(content).1 {
        Stop::Invalid => true,
        Stop::Done => {
            let mut decoded = Vec::new();
            unescape_literal(content, &mut decoded);
            Parser::default().push(&decoded).1 == Stop::Done
        }
        Stop::More | Stop::TooDeep | Stop::Oversize => false,
    }
}
