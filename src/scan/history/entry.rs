//! Unwraps remembered lines, and picks those of one stream and writer.
//!
//! The last line here has one line before it, `retrying in 2s`:
//!
//! ```text
//! 2026-12-20T10:00:00Z stderr P retrying
//! 2026-12-20T10:00:00Z stdout F 40 rows
//! 2026-12-20T10:00:00Z stderr F  in 2s
//! 2026-12-20T10:00:02Z stderr F {"ok":false,...}
//! ```

use std::borrow::Cow;

use crate::json::{self, JsonKind, Parser, Stop, Value};
use crate::model::Stream;
use crate::scan::encoding::decode_legacy;
use crate::scan::terminal::{TerminalPiece, TerminalState};
use crate::scan::wrapper::{HeaderMatch, KeyRoles, ShippedRecord, Wrappers, decode_text};
use crate::scan::{Encoding, Framing, Options};

/// One line of the file without its wrapper.
struct HistoryEntry<'a> {
    text: Cow<'a, [u8]>,
    stream: Option<Stream>,
    /// The hash of a shipper's writer keys.
    writer: Option<u64>,
    /// These two are as in a `LineHeader`.
    ends_line: bool,
    ends_previous_line: bool,
}

impl<'a> HistoryEntry<'a> {
    fn plain(text: impl Into<Cow<'a, [u8]>>) -> Self {
        Self { text: text.into(), stream: None, writer: None, ends_line: true, ends_previous_line: false }
    }
}

pub struct EntryReader {
    options: Options,
    wrappers: Wrappers,
    parser: Parser,
}

impl EntryReader {
    pub fn new(options: Options) -> Self {
        Self { options, wrappers: Wrappers::select(options.framing), parser: Parser::default() }
    }

    /// The last `count` lines in `earlier` that are of the stream and writer of `own_line`, oldest first.
    /// `earlier` is whole lines of the file, and `is_cut` says that the file has more before them.
    pub fn lines_before(
        &mut self,
        own_line: &[u8],
        earlier: &[u8],
        is_cut: bool,
        count: usize,
    ) -> Vec<String> {
        let own = self.read(own_line);
        let mut lines = Vec::new();
        // The entries of the program's line that is being gathered, newest first.
        let mut pieces = Vec::new();
        // Fragments right before the result's entry are the start of its own line.
        let mut is_own_line = true;
        let mut next_ends_it = own.ends_previous_line;
        let mut may_lack_start = false;
        for line in earlier.rsplit(|&byte| byte == b'\n').skip(1) {
            let entry = self.read(line);
            may_lack_start = false;
            if entry.stream != own.stream || entry.writer != own.writer {
                continue;
            }
            if entry.ends_line || next_ends_it {
                self.add_line(&mut pieces, &mut lines);
                is_own_line = false;
            }
            if lines.len() >= count {
                break;
            }
            next_ends_it = entry.ends_previous_line;
            may_lack_start = is_cut;
            if !is_own_line {
                pieces.push(entry.text);
            }
        }
        // Without its start, a line may have the end of a secret that cannot be recognised.
        if !may_lack_start {
            self.add_line(&mut pieces, &mut lines);
        }
        lines.truncate(count);
        lines.reverse();
        lines
    }

    /// Joins the pieces and adds their lines, newest first. A shipper's record may hold several.
    fn add_line(&self, pieces: &mut Vec<Cow<[u8]>>, lines: &mut Vec<String>) {
        pieces.reverse();
        let text = pieces.concat();
        pieces.clear();
        let shown = text.rsplit(|&byte| byte == b'\n').map(|line| as_shown(line, self.options.encoding));
        lines.extend(shown.filter(|line| !line.is_empty()));
    }

    fn read<'a>(&mut self, line: &'a [u8]) -> HistoryEntry<'a> {
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let header = match self.wrappers.read_header(line) {
            // The space that ends a header may have been trimmed from an empty entry.
            HeaderMatch::NeedMore => self.wrappers.read_header(&[line, b" "].concat()),
            decided => decided,
        };
        if let HeaderMatch::Present(header) = header {
            return HistoryEntry {
                stream: Some(header.stream),
                ends_line: header.ends_line,
                ends_previous_line: header.ends_previous_line,
                ..HistoryEntry::plain(line.get(header.len..).unwrap_or_default())
            };
        }
        if line.starts_with(b"{") && self.options.framing != Framing::Plain {
            // A result comes at its closing brace, so what follows that on its line may not have arrived.
            self.parser.reset();
            if let (_, Stop::Done) = self.parser.push(line)
                && let Some(document) = self.parser.document()
                && let Some(entry) = read_record(&self.wrappers, document.root())
            {
                return entry;
            }
        }
        HistoryEntry::plain(line)
    }
}

/// Reads a container runtime's or a log shipper's record. An application's own log record is a line as it is.
fn read_record(wrappers: &Wrappers, object: Value) -> Option<HistoryEntry<'static>> {
    if let Some(entry) = wrappers.read_record(object) {
        let text = json::unescape(entry.text);
        let ends_line = text.ends_with('\n');
        return Some(HistoryEntry {
            stream: entry.stream,
            ends_line,
            ..HistoryEntry::plain(text.into_bytes())
        });
    }
    let record = ShippedRecord::read(object, KeyRoles::of(object))?;
    // A shipper that has made a line's members its own keeps no body.
    let text = match record.body {
        Some(body) if body.kind() != JsonKind::Object => decode_text(body),
        Some(body) => body.raw().into(),
        None if record.shipper.is_some() => object.raw().into(),
        None => return None,
    };
    Some(HistoryEntry {
        stream: record.stream(),
        writer: Some(record.writer()),
        ends_line: !record.is_fragment(),
        ..HistoryEntry::plain(text.into_owned().into_bytes())
    })
}

/// What a terminal would show of a line: no escape sequences, and only the last state of a progress line.
pub fn as_shown(line: &[u8], encoding: Option<Encoding>) -> String {
    let mut decoded = Vec::new();
    let mut rest = line;
    if str::from_utf8(line).is_err()
        && let Some(mut decoder) = encoding.and_then(Encoding::legacy_decoder)
    {
        decode_legacy(&mut decoder, line, |text| decoded.extend_from_slice(text));
        rest = &decoded;
    }
    let mut shown = Vec::new();
    let mut terminal = TerminalState::default();
    let mut has_returned = false;
    while let Some(piece) = terminal.next(&mut rest) {
        match piece {
            TerminalPiece::CarriageReturn => has_returned = true,
            TerminalPiece::Text(text) => {
                if std::mem::take(&mut has_returned) {
                    shown.clear();
                }
                shown.extend_from_slice(text);
            }
        }
    }
    String::from_utf8_lossy(shown.trim_ascii_end()).into_owned()
}
