//! Runs a contract's examples.

use std::collections::BTreeSet;

use crate::contract::{Contracts, Diagnostic, Example, LoadError, UnknownContract};
use crate::model::{Level, Record, Rule, Verdict};
use crate::pipeline::Checker;

/// Runs a contract's examples, and returns a diagnostic for each that fails. `None` means that all passed.
pub fn failed_examples(contracts: &Contracts, name: &str) -> Result<Option<LoadError>, UnknownContract> {
    let checker = super::bound_to(contracts.clone(), name)?;
    let failures = contracts.named(name)?.examples.iter().filter_map(|example| {
        let (problem, help) = mismatch(example, &records(example, &checker))?;
        Some(Diagnostic::new(&example.at, problem, help))
    });
    let failures: Vec<_> = failures.collect();
    Ok((!failures.is_empty()).then(|| failures.into()))
}

fn records(example: &Example, checker: &Checker) -> Vec<Record> {
    let mut records = super::records_in(&example.input, checker, example.status);
    if let Some(exit_code) = example.exit_code {
        checker.note_exit(&mut records, exit_code);
    }
    records
}

/// Compares an example's records with what it expects. Returns the problem and its help text if they differ.
fn mismatch(example: &Example, records: &[Record]) -> Option<(String, String)> {
    let failure = |problem: &str, help: &str| Some((problem.to_owned(), help.to_owned()));
    let record = match records {
        [] if !example.record => return None,
        _ if !example.record => {
            return failure("this example gives a record", "add it to `ignore`, or narrow `match`");
        }
        [record] if record.verdict == Verdict::Damaged => {
            return failure("this example is not JSON", "check its quotes and commas");
        }
        [record] if record.contract.is_some() || example.findings.contains(&Rule::NoContract) => record,
        [] | [_] => {
            return failure(
                "this example does not match",
                "widen `match`, or write record = false if it is no error",
            );
        }
        _ => return failure("this example holds several errors", "give each an [[examples]] of its own"),
    };
    if let Some(shape) = example.shape.as_ref().filter(|&shape| record.shape.as_ref() != Some(shape)) {
        let actual = record.shape.as_deref().unwrap_or_default();
        return failure(
            &format!("this example has the shape `{actual}`, not `{shape}`"),
            "check the shapes' `when`",
        );
    }
    if let Some(problem) = example.wrong_value(record) {
        return failure(&problem, "check the role's path, or the pattern's group of that name");
    }
    let expected: BTreeSet<_> = example.findings.iter().copied().collect();
    let counted =
        || record.findings.iter().filter(|found| found.level > Level::Info || expected.contains(&found.rule));
    let raised: BTreeSet<_> = counted().map(|found| found.rule).collect();
    let fix = format!(
        "if that is right, write findings = {}",
        super::write::list(raised.iter().map(|rule| format!("\"{rule}\"")))
    );
    if let Some(extra) = counted().find(|found| !expected.contains(&found.rule)) {
        let seen = extra.message.strip_suffix(extra.rule.next_step()).unwrap_or(&extra.message).trim_end();
        return failure(&format!("this example raises `{}`: {seen}", extra.rule), &fix);
    }
    failure(&format!("this example does not raise `{}`", expected.difference(&raised).next()?), &fix)
}
