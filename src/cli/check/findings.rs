//! Warnings and errors as they are found, for a terminal or for GitHub.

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
    /// Damaged records count under `None`.
    seen: HashMap<Option<(Rule, Name, Option<Name>)>, usize>,
    pub shown: u64,
    pub left_out: u64,
}

impl Findings {
    pub fn write_text(&mut self, out: &mut impl Write, record: &Record) -> io::Result<()> {
        for finding in self.worth_showing(record) {
            let place = cell(show::place(record), BOLD);
            match finding {
                Some(Finding { rule, level, message, .. }) => {
                    writeln!(
                        out,
                        "{place}: {}: {}",
                        cell(format!("{level} {rule}"), level_style(*level)),
                        plain(message)
                    )?;
                }
                None => writeln!(out, "{place}: {}: {DAMAGED}", cell(Verdict::Damaged, DIM))?,
            }
        }
        Ok(())
    }

    pub fn write_annotations(&mut self, out: &mut impl Write, record: &Record) -> io::Result<()> {
        for finding in self.worth_showing(record) {
            let (command, title, message) = match finding {
                Some(found) => (found.level.into(), found.rule.into(), found.message.as_str()),
                None => ("notice", "damaged", DAMAGED),
            };
            write!(out, "::{command} ")?;
            if record.origin.source != "stdin" {
                write!(out, "file={},line={},", property(&record.origin.source), record.line.unwrap_or(1))?;
            }
            writeln!(out, "title=errd {title}::{}", data(message))?;
        }
        Ok(())
    }

    fn worth_showing<'a>(&mut self, record: &'a Record) -> Vec<Option<&'a Finding>> {
        let drift = record.findings.iter().filter(|finding| finding.level >= Level::Warning).map(Some);
        let damage = (record.verdict == Verdict::Damaged).then_some(None);
        drift.chain(damage).filter(|finding| self.admit(*finding)).collect()
    }

    fn admit(&mut self, finding: Option<&Finding>) -> bool {
        let kind = finding.map(|Finding { rule, path, value, .. }| {
            (*rule, path.clone(), value.clone().filter(|_| rule.groups_by_value()))
        });
        let has_room = self.seen.len() < limits::CHECK_KINDS_SHOWN || self.seen.contains_key(&kind);
        let is_shown = has_room && {
            let seen = self.seen.entry(kind).or_default();
            *seen += 1;
            *seen <= limits::CHECK_REPEATS_SHOWN
        };
        *(if is_shown { &mut self.shown } else { &mut self.left_out }) += 1;
        is_shown
    }
}

/// Escaped as a workflow command's message, so that input cannot start a command of its own.
fn data(text: &str) -> String {
    printable(text).replace('%', "%25")
}

fn property(text: &str) -> String {
    data(text).replace(':', "%3A").replace(',', "%2C")
}
