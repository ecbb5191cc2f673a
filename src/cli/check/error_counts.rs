//! Counts the errors that `errd check` found, by contract and by name.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{self, Write};

use foldhash::HashMap;

use crate::cli::output::{DIM, cell, or_dash, plain};
use crate::cli::show;
use crate::cli::table::{TableColumn, TextTable};
use crate::limits;
use crate::model::{Name, Record, Verdict};

/// The errors that fit no contract are under `None`.
#[derive(Default)]
pub struct ErrorCounts(BTreeMap<Option<Name>, ContractErrorCounts>);

#[derive(Default)]
struct ContractErrorCounts {
    total: u64,
    /// By category, subtype and code. A name that first appears after the limit counts only in `total`.
    by_name: HashMap<[Option<Name>; 3], u64>,
}

impl ErrorCounts {
    pub fn observe(&mut self, record: &Record) {
        if record.verdict == Verdict::Damaged {
            return;
        }
        let counts = self.0.entry(record.contract.clone()).or_default();
        counts.total += 1;
        let name = [record.category.clone(), record.subtype.clone(), record.code.clone()];
        if let Some(count) = counts.by_name.get_mut(&name) {
            *count += 1;
        } else if counts.by_name.len() < limits::CHECK_NAMES_COUNTED {
            counts.by_name.insert(name, 1);
        }
    }

    /// Prints each contract's commonest errors and one row for its others, so that the counts add up. The contract
    /// with the most errors comes first.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        let columns =
            vec![TableColumn::whole("COUNT"), show::contract_column(), TableColumn::name("ERROR", 16)];
        let mut table = TextTable::with_columns(columns);
        let mut contracts: Vec<_> = self.0.iter().collect();
        contracts.sort_by_key(|(_, counts)| Reverse(counts.total));
        for (contract, counts) in contracts {
            let mut names: Vec<_> = counts.by_name.iter().collect();
            names.sort_by_key(|&(name, &count)| (Reverse(count), name));
            let mut others = counts.total;
            for (name, &count) in names.into_iter().take(limits::CHECK_NAMES_SHOWN) {
                table.row([plain(count), or_dash(contract.as_ref()), show::error_cell(name.each_ref())]);
                others -= count;
            }
            if others > 0 {
                table.row([plain(others), or_dash(contract.as_ref()), cell("(all the others)", DIM)]);
            }
        }
        table.print(out, "")?;
        writeln!(out)
    }
}
