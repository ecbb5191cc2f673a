//! Tables with aligned columns, which fit the terminal's width.
//!
//! A table that is too wide gives up space in this order, until it fits:
//!
//! 1. A column that must stay whole uses its cells' short forms, such as a time without its year.
//! 2. The widest of the other columns gets narrower, down to its least width.
//! 3. The least important optional column is left out, and the steps start again.
//! 4. With no optional column left, step 2 goes on below the least widths.
//!
//! Output that goes to a file or a pipe is not fitted, unless `COLUMNS` is set.

use std::io::{self, Write};

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::output::{BOLD, Cell, cell};

/// The spaces between two columns.
const GAP: usize = 2;
/// When a table is not fitted, wider cells push the rest of their row aside, so that one long value does not
/// widen every row.
const WIDEST_COLUMN: usize = 60;
/// The least width of a column for which the caller gave none.
const USUAL_LEAST_WIDTH: usize = 14;
/// No column is cut to less than this, even if its table then does not fit.
const NARROWEST_COLUMN: usize = 8;

/// What happens to a cell that is wider than its column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Overflow {
    /// The column is always wide enough, as for an id that people copy.
    Never,
    /// The start and the end are kept, since names and paths often differ only at the end.
    CutMiddle,
    CutEnd,
    /// The cell gets a line of its own, as for an error that must be read in full.
    OwnLine,
}

#[derive(Clone, Debug)]
pub struct TableColumn {
    heading: String,
    overflow: Overflow,
    least_width: usize,
    /// Set if the column may be left out. The lowest importance goes first.
    importance: Option<u8>,
}

impl TableColumn {
    pub fn whole(heading: &str) -> Self {
        Self { heading: heading.into(), overflow: Overflow::Never, least_width: 0, importance: None }
    }

    pub fn name(heading: &str, least_width: usize) -> Self {
        Self { overflow: Overflow::CutMiddle, least_width, ..Self::whole(heading) }
    }

    pub fn text(heading: &str, least_width: usize) -> Self {
        Self { overflow: Overflow::CutEnd, least_width, ..Self::whole(heading) }
    }

    pub fn optional(self, importance: u8) -> Self {
        Self { importance: Some(importance), ..self }
    }
}

/// [`TextTable::print`] prints the rows added since the last call. Columns never get narrower, so a table
/// that is printed a page at a time stays aligned unless a later page has wider cells.
///
/// The default table has no headings and is never fitted. It suits a list of names and values.
#[derive(Default)]
pub struct TextTable {
    columns: Vec<TableColumn>,
    rows: Vec<Vec<Cell>>,
    /// For each column, the width of its widest cell, and of its widest short form.
    widths: Vec<(usize, usize)>,
    /// The columns that were left out stay out, since the headings are printed only once.
    left_out: Vec<usize>,
}

impl TextTable {
    pub fn with_columns(columns: Vec<TableColumn>) -> Self {
        let headings: Vec<_> = columns.iter().map(|column| cell(&column.heading, BOLD)).collect();
        let mut table = Self { columns, ..Self::default() };
        table.row(headings);
        table
    }

    /// Any column may be cut. A last column with an empty heading holds remarks, which are never cut.
    pub fn with_headings(headings: &[&str]) -> Self {
        let column = |(index, heading): (usize, &&str)| match *heading {
            "" => TableColumn { overflow: Overflow::OwnLine, ..TableColumn::whole("") },
            _ if index + 1 == headings.len() => TableColumn::text(heading, USUAL_LEAST_WIDTH),
            _ => TableColumn::name(heading, USUAL_LEAST_WIDTH),
        };
        Self::with_columns(headings.iter().enumerate().map(column).collect())
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = Cell>) {
        let cells: Vec<Cell> = cells.into_iter().collect();
        self.widths.resize(self.widths.len().max(cells.len()), (0, 0));
        for ((full, short), cell) in self.widths.iter_mut().zip(&cells) {
            *full = cell.text.width().max(*full);
            *short = cell.short.as_ref().unwrap_or(&cell.text).width().max(*short);
        }
        self.rows.push(cells);
    }

    pub fn print(&mut self, out: &mut impl Write, indent: &str) -> io::Result<()> {
        self.print_within(terminal_width(), out, indent)
    }

    fn print_within(
        &mut self,
        line_width: Option<usize>,
        out: &mut impl Write,
        indent: &str,
    ) -> io::Result<()> {
        let room = match line_width {
            Some(line_width) if !self.columns.is_empty() => Some(line_width.saturating_sub(indent.width())),
            _ => None,
        };
        let layout = match room {
            Some(room) => self.fit(room),
            None => self.widths.iter().map(|&(full, _)| full.min(WIDEST_COLUMN)).enumerate().collect(),
        };
        for row in std::mem::take(&mut self.rows) {
            let mut cells = Vec::new();
            let mut own_line = None;
            for &(index, width) in &layout {
                let Some(cell) = row.get(index) else { break };
                match self.columns.get(index) {
                    Some(column) if room.is_some() && cell.text.width() > width => match column.overflow {
                        Overflow::OwnLine => own_line = Some(cell),
                        overflow => cells.push((shortened(cell, width, overflow), width)),
                    },
                    _ => cells.push((cell.clone(), width)),
                }
            }
            write_row(out, indent, &cells)?;
            if let Some(cell) = own_line {
                writeln!(out, "{indent}  {cell}")?;
            }
        }
        Ok(())
    }

    /// The index and the width of each column to print. It follows the steps in the module's comment.
    fn fit(&mut self, room: usize) -> Vec<(usize, usize)> {
        loop {
            let shown = (0..self.columns.len()).filter(|index| !self.left_out.contains(index));
            let mut layout: Vec<_> = shown.map(|index| (index, self.widths[index].0.min(room))).collect();
            if self.narrow(&mut layout, room, |column| column.least_width) {
                return layout;
            }
            let optional =
                layout.iter().filter_map(|&(index, _)| Some((self.columns[index].importance?, index)));
            match optional.min() {
                Some((_, index)) => self.left_out.push(index),
                None => {
                    self.narrow(&mut layout, room, |_| NARROWEST_COLUMN);
                    return layout;
                }
            }
        }
    }

    /// Narrows the columns as far as needed and allowed. Returns whether they then fit.
    fn narrow(
        &self,
        layout: &mut [(usize, usize)],
        room: usize,
        least_width: fn(&TableColumn) -> usize,
    ) -> bool {
        let fits = |layout: &[(usize, usize)]| {
            let used: usize =
                layout.iter().filter(|(_, width)| *width > 0).map(|(_, width)| width + GAP).sum();
            used <= room + GAP
        };
        if fits(layout) {
            return true;
        }
        for (index, width) in layout.iter_mut() {
            match self.columns[*index].overflow {
                Overflow::Never => *width = self.widths[*index].1,
                Overflow::OwnLine => *width = 0,
                Overflow::CutMiddle | Overflow::CutEnd => {}
            }
        }
        while !fits(layout) {
            let can_shrink = |(index, width): &&mut (usize, usize)| {
                let column = &self.columns[*index];
                column.overflow != Overflow::Never && *width > least_width(column)
            };
            let Some((_, width)) = layout.iter_mut().filter(can_shrink).max_by_key(|(_, width)| *width)
            else {
                return false;
            };
            *width -= 1;
        }
        true
    }
}

fn write_row(out: &mut impl Write, indent: &str, cells: &[(Cell, usize)]) -> io::Result<()> {
    // Empty cells at the end of a row are left out, so that no line ends in spaces.
    let used = cells.iter().rposition(|(cell, _)| !cell.text.is_empty()).map_or(0, |last| last + 1);
    write!(out, "{indent}")?;
    for (column, (cell, width)) in cells[..used].iter().enumerate() {
        let padding = if column + 1 < used { width.saturating_sub(cell.text.width()) + GAP } else { 0 };
        write!(out, "{cell}{:padding$}", "")?;
    }
    writeln!(out)
}

/// The cell in its short form if it has one, and cut if that is still too wide.
fn shortened(cell: &Cell, width: usize, overflow: Overflow) -> Cell {
    let text = cell.short.as_ref().unwrap_or(&cell.text);
    if text.width() <= width {
        return Cell { text: text.clone(), ..cell.clone() };
    }
    let kept = width.saturating_sub(1);
    let start_width = if overflow == Overflow::CutEnd { kept } else { kept / 3 };
    let start: String = within(text.chars(), start_width).into_iter().collect();
    let end: String = within(text.chars().rev(), kept - start_width).into_iter().rev().collect();
    Cell { text: format!("{start}…{end}"), ..cell.clone() }
}

/// The first of these characters, as many as fit in this width.
fn within(characters: impl Iterator<Item = char>, width: usize) -> Vec<char> {
    let mut used = 0;
    let fits = |character: &char| {
        used += character.width().unwrap_or(0);
        used <= width
    };
    characters.take_while(fits).collect()
}

fn terminal_width() -> Option<usize> {
    let from_variable = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    let from_terminal = || terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into());
    from_variable.or_else(from_terminal).filter(|&width| width > 0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::output::plain;

    fn printed(mut table: TextTable, line_width: Option<usize>) -> String {
        let mut out = anstream::StripStream::new(Vec::new());
        table.print_within(line_width, &mut out, "").unwrap();
        String::from_utf8(out.into_inner()).unwrap()
    }

    fn sample() -> TextTable {
        let mut table = TextTable::with_columns(vec![
            TableColumn::whole("TIME"),
            TableColumn::name("TYPE", 13),
            TableColumn::text("MESSAGE", 8).optional(0),
        ]);
        let time = plain("2026-12-20 10:00").or_short("10:00");
        table.row([time, plain("https://shop.example/sold-out"), plain("库存不足，请稍后再试")]);
        table
    }

    #[test]
    fn a_table_gives_up_short_forms_then_width_then_columns() {
        let row = |line_width| printed(sample(), line_width).lines().nth(1).unwrap().to_owned();
        assert_eq!(row(None), "2026-12-20 10:00  https://shop.example/sold-out  库存不足，请稍后再试");
        assert_eq!(row(Some(69)), row(None));
        assert_eq!(row(Some(60)), "10:00  https://shop.example/sold-out  库存不足，请稍后再试");
        assert_eq!(row(Some(30)), "10:00  http…sold-out  库存不…");
        assert_eq!(row(Some(20)), "10:00  http…sold-out");
        assert_eq!(row(Some(17)), "10:00  htt…ld-out");
    }

    #[test]
    fn no_line_is_wider_than_the_terminal() {
        for line_width in 15..80 {
            let text = printed(sample(), Some(line_width));
            assert!(text.lines().all(|line| line.width() <= line_width), "{line_width}:\n{text}");
        }
    }

    #[test]
    fn a_remark_that_does_not_fit_gets_a_line_of_its_own() {
        let mut table = TextTable::with_headings(&["SOURCE", ""]);
        table.row([plain("a.log"), plain("cannot read it: permission denied")]);
        assert_eq!(printed(table, Some(36)), "SOURCE\na.log\n  cannot read it: permission denied\n");
    }
}
