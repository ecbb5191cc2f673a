//! Remembers the latest lines of a file, so that the ones before a result can be kept with it.
//!
//! The lines are only copied as they pass. They are unwrapped when a result asks for them, by `entry`. What it gets
//! depends only on the [`LOOK_BACK_BYTES`] before its line, and so not on how the input was cut into chunks. A
//! resumed scanner gives the same lines if it is handed those bytes.

mod entry;

use std::ops::RangeInclusive;

use memchr::{memchr, memrchr};

use super::Options;
use super::limits::{LOOK_BACK_BYTES, REMEMBERED_LINE_BYTES};
use entry::EntryReader;
pub use entry::as_shown;

pub struct LineHistory {
    reader: EntryReader,
    file: FileLines,
    /// The file before a rotation, while an object that began on one of these lines of it may yet give a result.
    previous: Option<(FileLines, RangeInclusive<u64>)>,
}

/// The end of one file.
#[derive(Default)]
struct FileLines {
    /// Each line but the last has its line feed. The first may lack its start.
    text: Vec<u8>,
    /// The last line, which has not ended.
    last: LineStart,
    /// The line that was last looked for. Results come nearly in order, so the next search starts there.
    cursor: Option<LineStart>,
}

#[derive(Clone, Copy, Default)]
struct LineStart {
    /// How many lines of the file end before it.
    lines: u64,
    /// Where it is in the text.
    at: usize,
}

impl LineHistory {
    /// `lines` is how many lines of the file end before the next byte.
    pub(super) fn new(options: Options, lines: u64) -> Self {
        let file = FileLines { last: LineStart { lines, at: 0 }, ..FileLines::default() };
        Self { reader: EntryReader::new(options), file, previous: None }
    }

    pub(super) fn push(&mut self, text: &[u8]) {
        self.file.push(text);
    }

    /// Takes the text that comes before the first line that will be pushed.
    pub(super) fn start_with(&mut self, text: &[u8], is_file_start: bool) {
        let file = &mut self.file;
        let lines = file.last.lines;
        file.push(text);
        file.last.lines = lines;
        // The first line lacks its start. In a longer text, no result looks back that far.
        if !is_file_start && file.last.at < LOOK_BACK_BYTES {
            let length = memchr(b'\n', &file.text).map_or(0, |at| at + 1);
            file.text.drain(..length);
            file.last.at -= length;
        }
    }

    /// Up to `count` lines of the same stream and writer that come before line `number`, oldest first. They have
    /// no wrapper and no terminal codes, none is blank, and they are not redacted.
    pub fn lines_before(&mut self, number: u64, count: usize) -> Vec<String> {
        // The results that began in the previous file come first, and its lines have numbers of their own.
        self.previous.take_if(|(_, unfinished)| !unfinished.contains(&number));
        let file = match &mut self.previous {
            Some((previous, unfinished)) => {
                *unfinished = number + 1..=*unfinished.end();
                previous
            }
            None => &mut self.file,
        };
        let Some(start) = file.find(number.saturating_sub(1)) else { return Vec::new() };
        let (earlier, rest) = file.text.split_at(start);
        let own_line = &rest[..memchr(b'\n', rest).unwrap_or(rest.len())];
        let Some(cut) = start.checked_sub(LOOK_BACK_BYTES) else {
            return self.reader.lines_before(own_line, earlier, false, count);
        };
        let first_whole = memchr(b'\n', &earlier[cut..]).map_or(start, |at| cut + at + 1);
        self.reader.lines_before(own_line, &earlier[first_whole..], true, count)
    }

    /// Frees what no result needs, given that none will begin in the file's first `lines` lines.
    pub fn forget_before(&mut self, lines: u64) {
        let Some(start) = self.file.find(lines) else { return };
        // Waiting until a good part is unneeded keeps the copying linear.
        let unneeded = start.saturating_sub(LOOK_BACK_BYTES);
        if unneeded > self.file.text.len() / 2 {
            self.file.text.drain(..unneeded);
            self.file.text.shrink_to(4 * LOOK_BACK_BYTES);
            self.file.last.at -= unneeded;
            self.file.cursor = None;
        }
    }

    /// Starts the next file. `unfinished_after` is the count of lines before an object that goes on in that file.
    pub fn next_file(&mut self, unfinished_after: Option<u64>) {
        let previous = std::mem::take(&mut self.file);
        let last_number = previous.last.lines + 1;
        self.previous = unfinished_after.map(|lines| (previous, lines + 1..=last_number));
    }

    /// Notes that nothing that began in the previous file is unfinished.
    pub fn forget_previous_file(&mut self) {
        self.previous = None;
    }
}

impl FileLines {
    fn push(&mut self, mut text: &[u8]) {
        while let Some(line_feed) = memchr(b'\n', text) {
            self.extend_line(&text[..line_feed]);
            self.text.push(b'\n');
            self.last = LineStart { lines: self.last.lines + 1, at: self.text.len() };
            text = &text[line_feed + 1..];
        }
        self.extend_line(text);
    }

    fn extend_line(&mut self, text: &[u8]) {
        let room = REMEMBERED_LINE_BYTES - (self.text.len() - self.last.at);
        self.text.extend_from_slice(&text[..text.len().min(room)]);
    }

    /// Where the line starts that comes after `lines` others. `None` if the text does not have it.
    fn find(&mut self, lines: u64) -> Option<usize> {
        if lines > self.last.lines {
            return None;
        }
        let mut line = self.cursor.unwrap_or(self.last);
        while line.lines < lines {
            let length = memchr(b'\n', &self.text[line.at..])? + 1;
            line = LineStart { lines: line.lines + 1, at: line.at + length };
        }
        while line.lines > lines {
            let earlier = &self.text[..line.at.checked_sub(1)?];
            line = LineStart { lines: line.lines - 1, at: memrchr(b'\n', earlier).map_or(0, |at| at + 1) };
        }
        self.cursor = Some(line);
        Some(line.at)
    }
}
