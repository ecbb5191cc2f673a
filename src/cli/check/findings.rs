//! Prints warnings and errors as `errd check` finds them, for a terminal or as GitHub annotations.

use std::io::{self, Write};

use foldhash::HashMap;

use crate::cli::output::{BOLD, DIM, cell, level_style, plain};
use crate::cli::show;
use crate::limits;
use crate::model::text::printable;
use crate::model::{Finding, Level, Name, Record, Rule, Verdict};

const DAMAGED: &str = "an envelope began here and did not end as JSON; this is not drift";

/// Prints the first few of each kind of finding. The summary counts them all.
#[derive(Default)]
pub struct Findings {
    /// How often each kind of finding was seen, by rule, path and value. Damaged records count under `None`.
    seen: HashMap<Option<(Rule, Name, Option<Name>)>, usize>,
    pub shown: u64,
    pub left_out: u64,
}

impl Findings {
    pub fn write_text(&mut self, out: &mut impl Write, record: &Record) -> io::Result<()> {
        for finding in self.select_for_printing(record) {
            let location = cell(show::location(record), BOLD);
            match finding {
                Some(Finding { rule, level, message, .. }) => {
                    writeln!(
                        out,
                        "{location}: {}: {}",
                        cell(format!("{level} {rule}"), level_style(*level)),
                        plain(message)
                    )?;
                }
                None => writeln!(out, "{location}: {}: {DAMAGED}", cell(Verdict::Damaged, DIM))?,
            }
        }
        Ok(())
    }

    pub fn write_annotations(&mut self, out: &mut impl Write, record: &Record) -> io::Result<()> {
        for finding in self.select_for_printing(record) {
            let (command, title, message) = match finding {
                Some(found) => (found.level.into(), found.rule.into(), found.message.as_str()),
                None => ("notice", "damaged", DAMAGED),
            };
            write!(out, "::{command} ")?;
            if record.origin.source != "stdin" {
                write!(
                    out,
                    "file={},line={},",
                    escape_property(&record.origin.source),
                    record.line.unwrap_or(1)
                )?;
            }
            writeln!(out, "title=errd {title}::{}", escape_data(message))?;
        }
        Ok(())
    }

    /// The record's warnings and errors that are within the limits. `None` means that the record is damaged.
    fn select_for_printing<'a>(&mut self, record: &'a Record) -> Vec<Option<&'a Finding>> {
        let drift = record.findings.iter().filter(|finding| finding.level >= Level::Warning).map(Some);
        let damage = (record.verdict == Verdict::Damaged).then_some(None);
        drift.chain(damage).filter(|finding| self.admit(*finding)).collect()
    }

    /// Counts a finding, and returns whether it should be printed.
    fn admit(&mut self, finding: Option<&Finding>) -> bool {
        let kind = finding.map(|Finding { rule, path, value, .. }| {
            let value = if rule.groups_by_value() { value.clone() } else { None };
            (*rule, path.clone(), value)
        });
        let has_room = self.seen.len() < limits::CHECK_KINDS_SHOWN || self.seen.contains_key(&kind);
        if has_room {
            let count = self.seen.entry(kind).or_default();
            *count += 1;
            if *count <= limits::CHECK_REPEATS_SHOWN {
                self.shown += 1;
                return true;
            }
        }
        self.left_out += 1;
        false
    }
}

/// Escapes the message of a GitHub workflow command, so that input cannot start a command of its own.
fn escape_data(text: &str) -> String {
    printable(text).replace('%', "%25")
}

/// Escapes a property of a workflow command, such as `file=`, in which `:` and `,` are separators.
fn escape_property(text: &str) -> String {
    escape_data(text).replace(':', "%3A").replace(',', "%2C")
}
