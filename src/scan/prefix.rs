//! The text that log tools put at the start of every line.
//!
//! A few prefixes are known by their form. Any other is learned: it is what the line on which an object
//! opens has in common with the line that continues it.

use std::sync::LazyLock;

use jiff::Timestamp;
use jiff::fmt::temporal::DateTimeParser;
use regex::bytes::Regex;

use super::limits::HEAD_BYTES;

const TIME: &str = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?";

/// RFC 5424: priority, time, host, program, process id, message id and structured data.
const SYSLOG: &str = r"<\d+>1 (?:\ [^\s{}]+){5} \ (?: - | (?:\[ (?:[^\]\\{}] | \\[^{}])* \])+ )";

static KNOWN: LazyLock<Regex> = LazyLock::new(|| {
    regex(&format!(
        r"^(?:\xEF\xBB\xBF)?(?:(?:
            {TIME} \ [\w.-]+ \ [\w./@-]+ \[\d+\]:                                     # journalctl -o short-iso
          | (?:<\d+>)? [A-Z][a-z]{{2}} \ [\ \d]\d \ \d\d:\d\d:\d\d (?:\.\d+)? \ \S+ \ \S+:  # syslog, journalctl
          | {SYSLOG}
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

/// The prefixes of known form with which a line starts.
pub fn known(line: &[u8]) -> &[u8] {
    let head = &line[..line.len().min(HEAD_BYTES)];
    if head.trim_ascii_start().is_empty() {
        return &[];
    }
    KNOWN.find(head).map_or(&[], |prefix| prefix.as_bytes())
}

/// The time in a line's known prefix, if it names its zone.
pub fn time(line: &[u8]) -> Option<Timestamp> {
    let prefix = Some(known(line)).filter(|prefix| !prefix.is_empty())?;
    parse_time(KNOWN_TIME.find(prefix)?.as_bytes())
}

pub fn parse_time(text: &[u8]) -> Option<Timestamp> {
    DateTimeParser::new().parse_timestamp(text).ok()
}

/// The part of a line that could be a prefix: what comes before any JSON.
pub fn lead(line: &[u8]) -> &[u8] {
    let head = &line[..line.len().min(HEAD_BYTES)];
    let end = memchr::memchr3(b'{', b'"', b'}', head).unwrap_or(head.len());
    if !matches!(head.get(..=end), Some([.., b'=', b'"'])) {
        return &head[..end];
    }
    // The quote may be one of syslog's structured data.
    let head = &head[..memchr::memchr2(b'{', b'}', head).unwrap_or(head.len())];
    let from = known(head).len();
    &head[..memchr::memchr(b'"', &head[from..]).map_or(head.len(), |quote| from + quote)]
}

/// How far a line starts like a lead. Neither length counts the spaces that follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SharedPrefix {
    pub in_lead: usize,
    pub in_line: usize,
    /// Nothing but clocks and padding differs. A counter or a thread number would make it inexact.
    pub is_exact: bool,
    /// A number differs that usually names the writer, as in `app[731]` or `node2`.
    pub is_renamed: bool,
}

pub fn common(lead: &[u8], line: &[u8]) -> SharedPrefix {
    // Words that are the same need no closer look.
    let same = &lead[..lead.iter().zip(line).take_while(|(ours, theirs)| ours == theirs).count()];
    let words = same[..same.iter().rposition(u8::is_ascii_whitespace).unwrap_or(0)].trim_ascii_end().len();
    let mut common = SharedPrefix { in_lead: words, in_line: words, is_exact: true, is_renamed: false };
    // Only the writer counts in such a header: its priority and data may change with every line.
    if let Some(ours) = syslog_header(lead)
        && let Some(theirs) = syslog_header(line)
    {
        common.is_renamed = !syslog_writer(ours).eq(syslog_writer(theirs));
        if !common.is_renamed {
            (common.in_lead, common.in_line) = (ours.len(), theirs.len());
        }
    }
    while let Some((before, ours)) = token(lead, common.in_lead)
        && let Some((skipped, theirs)) = token(line, common.in_line)
    {
        if ours != theirs && !(is_clock(before, ours) && is_clock(skipped, theirs)) {
            let are_numbers = ours[0].is_ascii_digit() && theirs[0].is_ascii_digit();
            if !are_numbers || is_replica(before) {
                break;
            }
            common.is_exact = false;
            common.is_renamed |= is_name(before);
        }
        common.in_lead = before.len() + ours.len();
        common.in_line = skipped.len() + theirs.len();
    }
    common
}

fn syslog_header(line: &[u8]) -> Option<&[u8]> {
    line.starts_with(b"<").then(|| SYSLOG_HEADER.find(line))?.map(|header| header.as_bytes())
}

/// The host, the program and the process id.
fn syslog_writer(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    header.split(|&byte| byte == b' ').skip(2).take(3)
}

/// The first word, number or sign at or after `from`, with all the text before it.
fn token(text: &[u8], from: usize) -> Option<(&[u8], &[u8])> {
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

/// A time, a date or a decimal, but not an IP address or the `10-0-1-5` in a host's name.
fn is_clock(before: &[u8], token: &[u8]) -> bool {
    const DATE_BYTES: usize = "2026-12-20".len();
    let dots = token.iter().filter(|&&byte| byte == b'.').count();
    let is_date_or_decimal = (dots > 0 || token.len() >= DATE_BYTES) && !is_replica(before);
    token[0].is_ascii_digit() && dots < 3 && (token.contains(&b':') || is_date_or_decimal)
}

/// Whether a number after this text tells replicas apart, as in `sync-1` or `web.2`.
fn is_replica(before: &[u8]) -> bool {
    matches!(before, [.., letter, b'-' | b'_' | b'.'] if letter.is_ascii_alphabetic())
}

/// Whether a number after this text is joined to a word, and not to a unit as in `1m30s`.
fn is_name(before: &[u8]) -> bool {
    match before.strip_suffix(b"[").unwrap_or(before) {
        [.., b'0'..=b'9', _] | [] => false,
        [.., last] => last.is_ascii_alphabetic(),
    }
}
