//! The lines with which Node prints an error: its *head*, which has its name and message, and its stack frames.
//!
//! ```text
//! RequestError [HttpError]: Not Found
//!     at fetchWrapper (file:///app/request.js:121:11)
//! ```

use memchr::memmem;

use super::words::name_len;
use crate::limits::KIB;

/// The most that is kept of a message. Some hold a whole request and its response.
const MESSAGE_BYTES: usize = 16 * KIB;
/// The longest name in brackets after a class.
const BRACKETED_NAME_BYTES: usize = 100;

#[derive(Clone, Debug)]
pub struct ErrorHead {
    name: Vec<u8>,
    message: Vec<u8>,
}

impl ErrorHead {
    /// Every line in which [`Self::find`] finds a head has one of these.
    pub const MARKERS: [&str; 4] = ["Error:", "Error [", "Exception:", "Exception ["];

    /// Reads the head with which `text` starts. Its class may have any capitalised name, such as `NoSuchKey`.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (name, message) = split(text)?;
        let mut head = Self { name: name.to_vec(), message: Vec::new() };
        head.extend_message(message);
        Some(head)
    }

    /// Reads a head only up to its message, and returns that length too. Its name must end in `Error` or `Exception`.
    pub fn parse_name(text: &[u8]) -> Option<(Self, usize)> {
        let (name, message) = split(text).filter(|(name, _)| is_error_name(name))?;
        Some((Self { name: name.to_vec(), message: Vec::new() }, text.len() - message.len()))
    }

    /// Finds `[Error: message] ` at the end of `text`. Node prints that before the members of an error with no stack.
    pub fn find_bracketed(text: &[u8]) -> Option<Self> {
        if !text.ends_with(b"] ") {
            return None;
        }
        memchr::memchr_iter(b'[', text).find_map(|at| Self::parse_bracketed(&text[at..text.len() - 1]))
    }

    /// Reads `[Error: message]`, which is how an error with no stack is printed.
    pub fn parse_bracketed(text: &[u8]) -> Option<Self> {
        Self::parse(text.strip_prefix(b"[")?.strip_suffix(b"]")?).filter(Self::has_error_name)
    }

    /// Finds a head before the first brace of a line. Its class must end in `Error` or `Exception`.
    ///
    /// ```text
    /// sync failed: RateLimitError: 429 Slow down
    /// Error: RateLimitError: 429 Slow down           the first `Error:` is the program's own label
    /// ```
    pub fn find(line: &[u8]) -> Option<Self> {
        let has_marker = |at: &usize| Self::MARKERS.iter().any(|it| line[*at..].starts_with(it.as_bytes()));
        let before_brace = &line[..memchr::memchr(b'{', line).unwrap_or(line.len())];
        let marker = memchr::memchr_iter(b'E', before_brace).find(has_marker)?;
        let class_len = line[..marker].iter().rev().take_while(|byte| byte.is_ascii_alphanumeric()).count();
        let head = Self::parse(line[marker - class_len..].trim_ascii_end())?;
        if head.name == b"Error"
            && let Some(labelled) = Self::parse(&head.message)
            && labelled.has_error_name()
        {
            return Some(labelled);
        }
        Some(head)
    }

    fn has_error_name(&self) -> bool {
        is_error_name(&self.name)
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn message(&self) -> &[u8] {
        &self.message
    }

    /// Adds a line to the message.
    pub fn extend_message(&mut self, line: &[u8]) {
        if self.message.len() + 1 + line.len() > MESSAGE_BYTES {
            // A secret that was cut in the middle might not be recognised, so only whole words are kept.
            let room = MESSAGE_BYTES.saturating_sub(self.message.len() + 1);
            let Some(last_space) = memchr::memrchr(b' ', &line[..room]) else { return };
            return self.extend_message(&line[..last_space]);
        }
        if !self.message.is_empty() {
            self.message.push(b'\n');
        }
        self.message.extend_from_slice(line);
    }
}

/// Splits a head into the error's name and its message.
fn split(text: &[u8]) -> Option<(&[u8], &[u8])> {
    if !text.first()?.is_ascii_uppercase() {
        return None;
    }
    let (mut name, mut rest) = text.split_at(name_len(text));
    if let Some(bracketed) = rest.strip_prefix(b" [") {
        let len = bracketed.iter().take(BRACKETED_NAME_BYTES).position(|&byte| byte == b']')?;
        // The brackets hold the error's `name` if that differs from its class, or else a code such as `ERR_X`.
        if bracketed[..len].iter().any(u8::is_ascii_lowercase) {
            name = &bracketed[..len];
        }
        rest = &bracketed[len + 1..];
    }
    match rest {
        [b':', b' ', message @ ..] => Some((name, message)),
        [b':'] | [] if is_error_name(name) => Some((name, &[])),
        _ => None,
    }
}

fn is_error_name(name: &[u8]) -> bool {
    name.ends_with(b"Error") || name.ends_with(b"Exception")
}

/// Whether a line is a stack frame, or Node's note that it left some out. It may have a prefix.
pub fn is_frame(line: &[u8]) -> bool {
    let body = line.trim_ascii_start();
    body.starts_with(b"at ")
        || memmem::find(line, b"    at ").is_some()
        || memmem::find(line, b" lines matching cause stack trace ...").is_some()
}
