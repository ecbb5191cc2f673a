//! Terminal output: colours and tables for people, and JSON lines for programs.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use anstyle::{AnsiColor, Style};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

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
    text: String,
    style: Style,
}

pub fn cell(text: impl Display, style: Style) -> Cell {
    Cell { text: printable(&text.to_string()).into_owned(), style }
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

/// A table with aligned columns.
///
/// [`TextTable::print`] prints the rows added since the last call. Columns never get narrower, so a table
/// that is printed a page at a time stays aligned unless a later page has wider cells.
#[derive(Default)]
pub struct TextTable {
    rows: Vec<Vec<Cell>>,
    widths: Vec<usize>,
}

impl TextTable {
    /// Wider cells push the rest of their row aside, so that one long value does not widen every row.
    const WIDEST_COLUMN: usize = 60;

    pub fn with_headings(headings: &[&str]) -> Self {
        let mut table = Self::default();
        table.row(headings.iter().map(|heading| cell(heading, BOLD)));
        table
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = Cell>) {
        let cells: Vec<Cell> = cells.into_iter().collect();
        self.widths.resize(self.widths.len().max(cells.len()), 0);
        for (width, cell) in self.widths.iter_mut().zip(&cells) {
            *width = cell.text.width().min(Self::WIDEST_COLUMN).max(*width);
        }
        self.rows.push(cells);
    }

    pub fn print(&mut self, out: &mut impl Write, indent: &str) -> io::Result<()> {
        for row in self.rows.drain(..) {
            // Empty cells at the end of a row are left out, so that no line ends in spaces.
            let used = row.iter().rposition(|cell| !cell.text.is_empty()).map_or(0, |last| last + 1);
            write!(out, "{indent}")?;
            for (column, (cell, width)) in row[..used].iter().zip(&self.widths).enumerate() {
                let padding = if column + 1 < used { width.saturating_sub(cell.text.width()) + 2 } else { 0 };
                write!(out, "{cell}{:padding$}", "")?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}
