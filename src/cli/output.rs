//! Terminal output: colours for people, and JSON lines for programs.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use anstyle::{AnsiColor, Style};
use serde::Serialize;

use crate::model::text::printable;
use crate::model::{Level, Verdict};

pub const PLAIN: Style = Style::new();
pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const WARNING: Style = AnsiColor::Yellow.on_default();
pub const ERROR: Style = AnsiColor::Red.on_default().bold();

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum OutputFormat {
    /// For people
    #[default]
    Text,
    /// One object a line
    Json,
}

/// The formats of a command that prints a list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum ListFormat {
    /// For people
    #[default]
    Text,
    /// One object a line
    Json,
    /// For a spreadsheet
    Csv,
}

impl ListFormat {
    pub fn stdout(self) -> Box<dyn Write> {
        stdout_for(if self == Self::Text { OutputFormat::Text } else { OutputFormat::Json })
    }
}

/// Buffered standard output, which the caller must flush. Colours are stripped unless it is a terminal and
/// `NO_COLOR` is unset.
pub fn stdout() -> impl Write {
    BufWriter::new(anstream::stdout().lock())
}

/// Like [`stdout`], but for JSON it skips the work of stripping colours, since JSON has none.
pub fn stdout_for(format: OutputFormat) -> Box<dyn Write> {
    match format {
        OutputFormat::Text => Box::new(stdout()),
        OutputFormat::Json => Box::new(BufWriter::new(io::stdout().lock())),
    }
}

pub fn json_line(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    out.write_all(b"\n")
}

/// Prints a note on stderr, where it cannot mix with the results.
pub fn note(text: impl Display) {
    let _ = writeln!(anstream::stderr(), "{text}");
}

pub fn error(message: &str) {
    // A diagnostic about a contract file already starts with `error`.
    if message.starts_with("error") {
        note(message)
    } else {
        note(format_args!("{ERROR}error{ERROR:#}: {message}"))
    }
}

pub fn level_style(level: Level) -> Style {
    match level {
        Level::Info => DIM,
        Level::Warning => WARNING,
        Level::Error => ERROR,
    }
}

pub fn verdict_style(verdict: Verdict) -> Style {
    match verdict {
        Verdict::Valid => GOOD,
        Verdict::Drift => WARNING,
        Verdict::Invalid => ERROR,
        Verdict::Damaged => DIM,
    }
}

/// Text with a style. Its control characters are escaped, so it is safe to make one from input.
#[derive(Clone)]
pub struct Cell {
    pub(super) text: String,
    /// What a table shows when it has no room for `text`.
    pub(super) short: Option<String>,
    pub(super) style: Style,
}

impl Cell {
    pub fn or_short(self, short: impl Display) -> Self {
        Self { short: Some(printable(&short.to_string()).into_owned()), ..self }
    }
}

pub fn cell(text: impl Display, style: Style) -> Cell {
    Cell { text: printable(&text.to_string()).into_owned(), short: None, style }
}

pub fn plain(text: impl Display) -> Cell {
    cell(text, PLAIN)
}

pub fn or_dash(text: Option<impl Display>) -> Cell {
    text.map_or_else(|| cell("-", DIM), plain)
}

impl Display for Cell {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{0}{1}{0:#}", self.style, self.text)
    }
}
