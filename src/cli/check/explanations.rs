//! Prints what `errd check` passed over: each explanation, and the totals.

use std::io::{self, Write};

use bytesize::ByteSize;
use serde::Serialize;

use super::survey::{InputSurvey, PlacedExplanation, SURVEYED_BYTES};
use crate::cli::output::{self, BOLD, DIM, WARNING, cell, plain};
use crate::model::text::{counted, shell_word};
use crate::pipeline::{Explanation, FailedField};

#[derive(Serialize)]
struct ExplanationLine<'a> {
    source: &'a str,
    #[serde(flatten)]
    explanation: &'a Explanation,
}

pub fn write_json(out: &mut impl Write, explanations: &[PlacedExplanation]) -> io::Result<()> {
    explanations.iter().try_for_each(|(source, explanation)| {
        output::json_line(out, &ExplanationLine { source, explanation })
    })
}

pub fn write_text(out: &mut impl Write, explanations: &[PlacedExplanation]) -> io::Result<()> {
    for (source, explanation) in explanations {
        let Explanation { line, reason, message, failed, found_with_contract, excerpt, .. } = explanation;
        let location = cell(format!("{source}:{line}"), BOLD);
        writeln!(out, "{location}: {}: {}", cell(reason, WARNING), plain(message))?;
        for FailedField { path, expected, found } in failed {
            let found = found.as_deref().unwrap_or("missing");
            writeln!(out, "    {}", plain(format!("failed: `{path}` is {found}, and must be {expected}")))?;
        }
        if let Some(name) = found_with_contract {
            writeln!(out, "    With --contract {}, it is checked against that contract.", shell_word(name))?;
        }
        if !excerpt.is_empty() {
            // The bar keeps the input from starting a line, where a CI runner could take it for a command.
            writeln!(out, "    | {}", cell(excerpt, DIM))?;
        }
    }
    Ok(())
}

/// Such as `Passed over: 812 JSON objects, 6 of them like errors; 3 lines of text, none like an error.`
pub fn write_totals(out: &mut impl Write, survey: &InputSurvey, explains: bool) -> io::Result<()> {
    let seen = survey.passed_over();
    let part = |count, like_errors, what: String| match (count, like_errors) {
        (0, _) => None,
        (_, 0) => Some(format!("{what}, none like an error")),
        (_, 1) => Some(format!("{what}, 1 of them like an error")),
        _ => Some(format!("{what}, {like_errors} of them like errors")),
    };
    let parts = [
        part(seen.objects, seen.objects_like_errors, counted(seen.objects, "JSON object")),
        part(seen.text_lines, seen.text_lines_like_errors, counted(seen.text_lines, "line") + " of text"),
    ];
    let parts: Vec<_> = parts.into_iter().flatten().collect();
    if !parts.is_empty() {
        let scope = if survey.is_partial {
            format!(" in the first {}", ByteSize(SURVEYED_BYTES))
        } else {
            String::new()
        };
        writeln!(out, "Passed over{scope}: {}.", parts.join("; "))?;
    }
    if explains && seen.not_shown > 0 {
        writeln!(out, "Only the first of each kind are explained; {} more are not.", seen.not_shown)?;
    }
    Ok(())
}
