//! The text that log tools put at the start of every line.
//!
//! A *known* prefix has one of the forms in [`KNOWN`]. Several may follow each other. Any other prefix is
//! *learned*: it is what the line on which an object opens shares with the line that continues it.
//!
//! ```text
//! sync-1  | 2026-12-20T10:00:00Z {      two known prefixes
//! [10:00:00.120] worker-1: {            not known, but the next line shows it to be a prefix
//! [10:00:00.121] worker-1:   "ok": false,
//! ```

use std::sync::LazyLock;

use jiff::Timestamp;
use jiff::fmt::temporal::DateTimeParser;
use regex::bytes::Regex;

use crate::scan::limits::{HEAD_BYTES, LABEL_GROUPS};

const TIME: &str = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?";

/// RFC 5424: priority, time, host, program, process id, message id and structured data.
const SYSLOG: &str = r"<\d+>1 (?:\ [^\s{}]+){5} \ (?: - | (?:\[ (?:[^\]\\{}] | \\[^{}])* \])+ )";

static KNOWN: LazyLock<Regex> = LazyLock::new(|| {
    regex(&format!(
        r"^(?:\xEF\xBB\xBF)?(?:(?:
            {TIME} \ [\w.-]+ \ [\w./@-]+ \[\d+\]:                                     # journalctl -o short-iso
          | (?:<\d+>)? [A-Z][a-z]{{2}} \ [\ \d]\d \ \d\d:\d\d:\d\d (?:\.\d+)? \ \S+ \ \S+:  # syslog, journalctl
          | {SYSLOG}
          | {TIME} \ \{{ (?: [\w.]+ =\x22 [^\x22{{}}]* \x22 ,? \ ? )* \}}                # logcli
          | {TIME} | \[{TIME}\]                                                       # --timestamps, CI logs
          | [^\t{{]+ \t [^\t{{]+ \t (?:\xEF\xBB\xBF)? {TIME}                          # gh run view --log
          | [\w.-]+ \ + \|                                                            # docker compose logs
          | \[pod/[\w./-]+\]                                                          # kubectl logs --prefix
        )(?:\ (?:\xEF\xBB\xBF)?|$))*"
    ))
});

static KNOWN_TIME: LazyLock<Regex> = LazyLock::new(|| regex(TIME));

static SYSLOG_HEADER: LazyLock<Regex> = LazyLock::new(|| regex(&format!(r"^{SYSLOG} (?:\ \xEF\xBB\xBF)?")));

fn regex(pattern: &str) -> Regex {
    Regex::new(&format!("(?x-u){pattern}")).expect("the pattern is a constant")
}

/// The known prefixes with which a line starts, including the space after them.
pub fn known(line: &[u8]) -> &[u8] {
    let head = &line[..line.len().min(HEAD_BYTES)];
    if head.trim_ascii_start().is_empty() {
        return &[];
    }
    KNOWN.find(head).map_or(&[], |prefix| prefix.as_bytes())
}

/// The time in a line's known prefix, if it names its zone.
pub fn time(line: &[u8]) -> Option<Timestamp> {
    let prefix = known(line);
    if prefix.is_empty() {
        return None;
    }
    parse_time(KNOWN_TIME.find(prefix)?.as_bytes())
}

pub fn parse_time(text: &[u8]) -> Option<Timestamp> {
    DateTimeParser::new().parse_timestamp(text).ok()
}

/// Where the last group of labels ends that comes before any JSON in a line, or 0 if there is none. A group is a
/// pair of braces that is no object:
///
/// ```text
/// 2026-12-20T10:00:00Z {app="sync", pod="a"}   "ok": false,
/// 10:00:00 [{worker-1}] {}   "ok": false,
/// ```
pub fn labels_end(line: &[u8]) -> usize {
    let head = &line[..line.len().min(HEAD_BYTES)];
    let mut end = 0;
    for _ in 0..LABEL_GROUPS {
        let Some(len) = memchr::memchr3(b'{', b'"', b'}', &head[end..]) else { break };
        let Some(inside) = head[end + len..].strip_prefix(b"{") else { break };
        let is_object = matches!(inside, [b'"' | b'\'' | b'\\' | b'#' | b' ' | b'\t', ..]);
        if is_object {
            break;
        }
        match memchr::memchr2(b'{', b'}', inside) {
            Some(inside_len) if inside[inside_len] == b'}' => end += len + inside_len + "{}".len(),
            _ => break,
        }
    }
    end
}

/// The part of a line that could be a prefix: the text before its first brace or quote, apart from those of labels.
///
/// A quote inside a known prefix does not count. RFC 5424 syslog has those, as in `[meta seq="4"]`.
pub fn before_json(line: &[u8]) -> &[u8] {
    let head = &line[..line.len().min(HEAD_BYTES)];
    let labels_end = labels_end(head);
    let end =
        memchr::memchr3(b'{', b'"', b'}', &head[labels_end..]).map_or(head.len(), |len| labels_end + len);
    let may_be_syslog_data = labels_end == 0 && matches!(head.get(..=end), Some([.., b'=', b'"']));
    if !may_be_syslog_data {
        return &head[..end];
    }
    let before_brace = &head[..memchr::memchr2(b'{', b'}', head).unwrap_or(head.len())];
    let known_len = known(before_brace).len();
    match memchr::memchr(b'"', &before_brace[known_len..]) {
        Some(quote) => &before_brace[..known_len + quote],
        None => before_brace,
    }
}

/// The prefix that an object's first line shares with a later line. Neither length counts the spaces after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SharedPrefix {
    /// Its length in the first line.
    pub len_in_first: usize,
    /// Its length in the later line, which can differ because of padding and the width of numbers.
    pub len_in_line: usize,
    /// Only times and padding differ. A different counter or thread number makes it inexact.
    pub is_exact: bool,
    /// A number differs that usually identifies the writer, as in `app[731]` or `node2`.
    pub writer_id_differs: bool,
}

/// Compares the prefix of an object's first line with the start of a later line, a token at a time.
///
/// | `first` | `line` | Result |
/// | --- | --- | --- |
/// | `10:00:01 sync: ` | `10:00:02 sync: ` | All is shared, and it is exact |
/// | `17: ` | `18: ` | All is shared, but it is inexact |
/// | `app[731]: ` | `app[732]: ` | All is shared, but it is inexact and the writer's id differs |
/// | `sync-1: ` | `sync-2: ` | Only `sync-` is shared, because these are two replicas |
pub fn shared(first: &[u8], line: &[u8]) -> SharedPrefix {
    let identical_len = identical_words_len(first, line);
    let mut shared = SharedPrefix {
        len_in_first: identical_len,
        len_in_line: identical_len,
        is_exact: true,
        writer_id_differs: false,
    };
    // In an RFC 5424 header only the writer is compared. The priority and the data may change with every line.
    if let Some(first_header) = syslog_header(first)
        && let Some(line_header) = syslog_header(line)
    {
        shared.writer_id_differs = !syslog_writer(first_header).eq(syslog_writer(line_header));
        if !shared.writer_id_differs {
            shared.len_in_first = first_header.len();
            shared.len_in_line = line_header.len();
        }
    }
    while let Some((first_before, first_token)) = next_token(first, shared.len_in_first)
        && let Some((line_before, line_token)) = next_token(line, shared.len_in_line)
    {
        let is_match = first_token == line_token
            || (is_time(first_before, first_token) && is_time(line_before, line_token));
        if !is_match {
            let are_numbers = first_token[0].is_ascii_digit() && line_token[0].is_ascii_digit();
            if !are_numbers || precedes_replica_number(first_before) {
                break;
            }
            shared.is_exact = false;
            shared.writer_id_differs |= precedes_writer_id(first_before);
        }
        shared.len_in_first = first_before.len() + first_token.len();
        shared.len_in_line = line_before.len() + line_token.len();
    }
    shared
}

/// The length of the whole words with which both texts start. Those need not be split into tokens.
fn identical_words_len(a: &[u8], b: &[u8]) -> usize {
    let identical_len = a.iter().zip(b).take_while(|(a, b)| a == b).count();
    let last_space = a[..identical_len].iter().rposition(u8::is_ascii_whitespace).unwrap_or(0);
    a[..last_space].trim_ascii_end().len()
}

fn syslog_header(line: &[u8]) -> Option<&[u8]> {
    if !line.starts_with(b"<") {
        return None;
    }
    SYSLOG_HEADER.find(line).map(|header| header.as_bytes())
}

/// The host, the program and the process id in an RFC 5424 header.
fn syslog_writer(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    header.split(|&byte| byte == b' ').skip(2).take(3)
}

/// Returns all the text before the first token at or after `from`, and that token. A token is a run of letters,
/// a number with its separators such as `10:00:01.5`, or any other single byte.
fn next_token(text: &[u8], from: usize) -> Option<(&[u8], &[u8])> {
    let rest = text[from..].trim_ascii_start();
    let is_digit = |at: usize| rest.get(at).is_some_and(u8::is_ascii_digit);
    let len = match rest.first()? {
        b'0'..=b'9' => (0..rest.len())
            .take_while(|&at| is_digit(at) || (is_separator(rest[at]) && is_digit(at + 1)))
            .count(),
        _ => rest.iter().take_while(|byte| byte.is_ascii_alphabetic()).count().max(1),
    };
    Some((&text[..text.len() - rest.len()], &rest[..len]))
}

fn is_separator(byte: u8) -> bool {
    matches!(byte, b':' | b'.' | b',' | b'/' | b'-')
}

/// Whether a token is a time, a date or a decimal number of seconds: `10:00:01`, `2026/12/20` or `12.5`.
/// An IP address is not, and neither is the `10-0-1-5` in the host name `ip-10-0-1-5`.
fn is_time(before: &[u8], token: &[u8]) -> bool {
    const DATE_BYTES: usize = "2026-12-20".len();
    let dots = token.iter().filter(|&&byte| byte == b'.').count();
    let is_date_or_decimal = (dots > 0 || token.len() >= DATE_BYTES) && !precedes_replica_number(before);
    token[0].is_ascii_digit() && dots < 3 && (token.contains(&b':') || is_date_or_decimal)
}

/// Whether a number after this text is the number of a replica, as in `sync-1` or `web.2`.
fn precedes_replica_number(before: &[u8]) -> bool {
    matches!(before, [.., letter, b'-' | b'_' | b'.'] if letter.is_ascii_alphabetic())
}

/// Whether a number after this text is attached to a word, as in `node2` or `app[731]`. A unit is not a word,
/// so the `30` in `1m30s` is no id.
fn precedes_writer_id(before: &[u8]) -> bool {
    match before.strip_suffix(b"[").unwrap_or(before) {
        [.., b'0'..=b'9', _] | [] => false,
        [.., last] => last.is_ascii_alphabetic(),
    }
}
