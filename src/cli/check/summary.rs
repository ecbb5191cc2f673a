//! The summary at the end of `errd check`: the errors that were found, the drift groups, coverage and the totals.

use std::collections::BTreeMap;
use std::io::{self, Write};

use bytesize::ByteSize;

use super::error_counts::ErrorCounts;
use super::findings::Findings;
use crate::authoring::Coverage;
use crate::cli::output::{BOLD, DIM, WARNING, cell, level_style, or_dash, plain, verdict_style};
use crate::cli::show;
use crate::cli::table::TextTable;
use crate::contract::Contracts;
use crate::drift::Group;
use crate::model::text::counted;
use crate::model::{FaultKind, Faults, Level, Name, Record, Verdict};

#[derive(Default)]
pub struct CheckSummary {
    pub faults: Faults,
    pub worst: Option<Level>,
    verdicts: BTreeMap<Verdict, u64>,
    /// Records that fit no contract and have no warning. Their verdict is `valid`, but they are not counted under it.
    unchecked: u64,
    errors: ErrorCounts,
    coverage: Coverage,
}

impl CheckSummary {
    pub fn observe(&mut self, record: &Record) {
        if record.contract.is_none() && record.verdict == Verdict::Valid {
            self.unchecked += 1;
        } else {
            *self.verdicts.entry(record.verdict).or_default() += 1;
        }
        self.errors.observe(record);
        self.worst = self.worst.max(record.findings.iter().map(|finding| finding.level).max());
        self.coverage.observe(record);
    }

    pub fn total(&self) -> u64 {
        self.verdicts.values().sum::<u64>() + self.unchecked
    }

    pub fn has_only_damaged(&self) -> bool {
        self.unchecked == 0 && self.verdicts.keys().all(|&verdict| verdict == Verdict::Damaged)
    }

    pub fn write(
        &self,
        out: &mut impl Write,
        groups: &[Group],
        contracts: &Contracts,
        bound: &[Name],
        findings: &Findings,
        read_bytes: u64,
    ) -> io::Result<()> {
        if findings.left_out > 0 {
            writeln!(out, "... and {} more; --format json prints them all", findings.left_out)?;
        }
        if findings.shown > 0 {
            writeln!(out)?;
        }
        self.errors.write(out)?;
        if !groups.is_empty() {
            write_groups(out, groups)?;
        }
        for (kind, count) in self.faults.seen().filter(|&(kind, _)| kind != FaultKind::Damaged) {
            writeln!(
                out,
                "{} ({count}): {}",
                cell(format!("input fault {kind}"), WARNING),
                kind.explanation()
            )?;
        }
        for line in self.coverage.report(contracts, bound) {
            writeln!(out, "{}", plain(line))?;
        }
        let total = self.total();
        if total == 0 {
            return writeln!(out, "No error envelopes in {}.", ByteSize(read_bytes));
        }
        let part = |(&verdict, count)| cell(format!("{count} {verdict}"), verdict_style(verdict)).to_string();
        let mut parts: Vec<_> = self.verdicts.iter().map(part).collect();
        if self.unchecked > 0 {
            parts.push(cell(format!("{} unchecked (no contract fits)", self.unchecked), DIM).to_string());
        }
        writeln!(out, "{}: {}", cell(counted(total, "envelope"), BOLD), parts.join(", "))
    }
}

fn write_groups(out: &mut impl Write, groups: &[Group]) -> io::Result<()> {
    let mut table = TextTable::with_headings(&["COUNT", "LEVEL", "RULE", "VALUE", "CONTRACT"]);
    for group in groups {
        let level = cell(group.level, level_style(group.level));
        table.row([
            plain(group.count),
            level,
            plain(group.rule),
            show::subject(group),
            or_dash(group.contract.as_ref()),
        ]);
    }
    table.print(out, "")?;
    writeln!(out)
}
