//! Recognises a logger's console line, which is a log record although only its end is JSON.
//!
//! zap separates the parts with tabs, shown here as `→`:
//!
//! ```text
//! 10:00:00→error→queue.go:41→batch dropped→{"error":"timeout"}    the object is the record's fields
//! 10:00:00→ERROR→queue.go:41→upstream said {"error":"timeout"}    the object is quoted in its message
//! 10:00:00→ERROR→{"error":"timeout"}                              no console line: there is no message
//! ```

use super::PartPlace;

const LEVELS: [&str; 7] = ["debug", "info", "warn", "error", "dpanic", "panic", "fatal"];

/// Where an object is that follows `line_prefix`, if the line is a console line.
pub fn place_after(line_prefix: &[u8]) -> Option<PartPlace> {
    memchr::memchr(b'\t', line_prefix)?;
    let is_level = |part: &[u8]| LEVELS.iter().any(|level| part.eq_ignore_ascii_case(level.as_bytes()));
    let mut parts = line_prefix.split(|&byte| byte == b'\t');
    parts.find(|part| is_level(part))?;
    if parts.all(|part| part.trim_ascii().is_empty()) {
        return None;
    }
    Some(if line_prefix.ends_with(b"\t") { PartPlace::LogFields } else { PartPlace::LogMessage })
}
