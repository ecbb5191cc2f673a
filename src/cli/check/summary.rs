//! The summary at the end of `errd check`: the drift groups, each contract's coverage and the totals.

use std::collections::BTreeMap;
use std::io::{self, Write};

use bytesize::ByteSize;

use super::findings::Findings;
use crate::authoring::Coverage;
use crate::cli::output::{BOLD, WARNING, cell, level_style, or_dash, plain, verdict_style};
use crate::cli::show;
use crate::cli::table::TextTable;
use crate::contract::Contracts;
use crate::drift::Group;
use crate::model::text::counted;
use crate::model::{FaultKind, Faults, Level, Record, Verdict};

#[derive(Default)]
pub struct CheckSummary {
    pub faults: Faults,
    pub worst: Option<Level>,
    verdicts: BTreeMap<Verdict, u64>,
    coverage: Coverage,
}

impl CheckSummary {
    pub fn observe(&mut self, record: &Record) {
        *self.verdicts.entry(record.verdict).or_default() += 1;
        self.worst = self.worst.max(record.findings.iter().map(|finding| finding.level).max());
        self.coverage.observe(record);
    }

    pub fn total(&self) -> u64 {
        self.verdicts.values().sum()
    }

    pub fn has_only_damaged(&self) -> bool {
        self.verdicts.keys().all(|&verdict| verdict == Verdict::Damaged)
    }

    pub fn write(
        &self,
        out: &mut impl Write,
        groups: &[Group],
        contracts: &Contracts,
        findings: &Findings,
        read_bytes: u64,
    ) -> io::Result<()> {
        if findings.left_out > 0 {
            writeln!(out, "... and {} more; --format json prints them all", findings.left_out)?;
        }
        if findings.shown > 0 {
            writeln!(out)?;
        }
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
        for line in self.coverage.report(contracts) {
            writeln!(out, "{}", plain(line))?;
        }
        let total = self.total();
        if total == 0 {
            return writeln!(out, "No error envelopes in {}.", ByteSize(read_bytes));
        }
        let part = |(&verdict, count)| cell(format!("{count} {verdict}"), verdict_style(verdict)).to_string();
        let parts: Vec<_> = self.verdicts.iter().map(part).collect();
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
