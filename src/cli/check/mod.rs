//! `errd check`: validates the envelopes in files or standard input, stores nothing, and exits 1 on drift.

mod advice;
mod encoding;
mod error_counts;
mod explanations;
mod findings;
mod summary;
mod survey;

use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use super::flags::{CheckingFlags, ConfigFlag};
use super::input::Inputs;
use super::{answer, is_closed_pipe, output, progress};
use crate::config::{ConfigErrors, SourceConfig};
use crate::drift::Tracker;
use crate::model::{InstanceId, Level, RecordId, time};
use crate::pipeline::Checker;
pub use advice::CheckCommand;
use findings::Findings;
use summary::CheckSummary;
use survey::{InputSurvey, PlacedExplanation};

const EXAMPLES: &str = "\
Examples:
  some-command 2>&1 | errd check
  errd check --contract lark-cli logs/*.log
  errd check --explain app.log                                      Why an error was not found
  errd check --contract ours.toml --format github test-output.log   In a GitHub workflow
  errd check --format json app.log.gz | jq .subtype                 Every record, in input order

Exits 1 on drift. Damage in transit is reported, and is not drift.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Files, directories or globs [default: standard input]
    #[arg(value_name = "FILE|-")]
    files: Vec<PathBuf>,
    /// The least level of finding that makes it exit 1
    #[arg(long, value_enum, default_value_t = FailOn::Warning, value_name = "LEVEL")]
    fail_on: FailOn,
    #[arg(long, value_enum, default_value_t = CheckFormat::Text)]
    format: CheckFormat,
    /// Also say what was passed over or left unmatched, and why; on stderr unless the format is text
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    checking: CheckingFlags,
    #[command(flatten)]
    config: ConfigFlag,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FailOn {
    Warning,
    Error,
    Never,
}

impl FailOn {
    fn is_met_by(self, worst: Option<Level>) -> bool {
        match self {
            Self::Warning => worst >= Some(Level::Warning),
            Self::Error => worst >= Some(Level::Error),
            Self::Never => false,
        }
    }

    /// Whether further input could change the exit code.
    fn is_undecided(self, worst: Option<Level>) -> bool {
        self.is_met_by(Some(Level::Error)) && !self.is_met_by(worst)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum CheckFormat {
    /// Warnings and errors, then a summary
    Text,
    /// Every record, one a line; the summary goes to stderr
    Json,
    /// Workflow annotations; the summary goes to stderr
    Github,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut config = args.config.load()?;
    args.checking.apply(&mut config);
    let (engine, bound) = config.engine()?;
    let (context, errors) = config.context_options(&SourceConfig::default());
    anyhow::ensure!(errors.is_empty(), ConfigErrors(errors));
    let checker = Checker::new(&engine, &bound)?.with_context(context);
    let inputs = Inputs::new(&args.files)?;

    let mut out = output::stdout_for(if args.format == CheckFormat::Text {
        output::OutputFormat::Text
    } else {
        output::OutputFormat::Json
    });
    let mut tracker = Tracker::restore(&config.drift, &[], &[]);
    let mut findings = Findings::default();
    let mut summary = CheckSummary::default();
    let mut id = RecordId { instance: InstanceId::random(), sequence: 0 };
    let options = args.checking.scan();
    let mut survey = InputSurvey::new(checker.clone(), options, args.explain);
    let checked =
        inputs.check_chunks(&checker, config.service.as_deref(), options, |input, bytes, mut output| {
            let now = time::now();
            let mut text = Vec::new();
            summary.faults.merge(&output.faults);
            for record in &mut output.records {
                id = id.plus(1);
                record.stamp(id, now);
                tracker.observe(record, &engine.contracts);
                summary.observe(record);
                match args.format {
                    CheckFormat::Text => findings.write_text(&mut text, record)?,
                    CheckFormat::Json => output::json_line(&mut text, record)?,
                    CheckFormat::Github => findings.write_annotations(&mut text, record)?,
                }
            }
            write_explanations(args.format, &mut text, &survey.take(input, bytes, &output))?;
            if !text.is_empty() {
                match progress::around(|| out.write_all(&text).and_then(|()| out.flush())) {
                    // The reader has gone, as with `| head`. Keep checking while the exit code can still change.
                    Err(error)
                        if error.kind() == ErrorKind::BrokenPipe
                            && args.fail_on.is_undecided(summary.worst) => {}
                    written => written?,
                }
            }
            Ok(())
        });

    if args.format != CheckFormat::Text {
        out = Box::new(anstream::stderr());
    }
    let groups = tracker.groups();
    let bytes = inputs.read_bytes();
    let reported = checked.and_then(|()| {
        write_explanations(args.format, &mut out, &survey.last_explanations())?;
        if args.explain && args.format == CheckFormat::Json {
            // With no summary in words, all of stderr is JSON.
            let totals =
                serde_json::json!({"envelopes": summary.total(), "passed_over": survey.passed_over()});
            return Ok(output::json_line(&mut out, &totals)?);
        }
        if survey.has_printed() && findings.shown == 0 {
            writeln!(out)?;
        }
        summary.write(&mut out, &groups, &engine.contracts, &bound, &findings, bytes)?;
        if args.explain || summary.total() == 0 {
            explanations::write_totals(&mut out, &survey, args.explain)?;
        }
        let command =
            CheckCommand { logs: &args.files, config: &config, options, config_file: args.config.path() };
        for step in advice::for_unread_input(&command, &survey, &summary, args.explain) {
            writeln!(out, "{}", output::plain(step))?;
        }
        out.flush()?;
        if args.format == CheckFormat::Text {
            advice::next_steps(&groups, &args.files, &config, &engine.contracts)
                .iter()
                .for_each(output::note);
        }
        Ok(())
    });
    match reported {
        Err(error) if !is_closed_pipe(&error) => Err(error),
        _ => Ok(answer(!args.fail_on.is_met_by(summary.worst))),
    }
}

/// Text goes to `out`. In the other formats stdout is for programs, so the explanations go to stderr.
fn write_explanations(
    format: CheckFormat,
    out: &mut impl Write,
    explanations: &[PlacedExplanation],
) -> std::io::Result<()> {
    if explanations.is_empty() {
        return Ok(());
    }
    match format {
        CheckFormat::Text => explanations::write_text(out, explanations),
        CheckFormat::Json => {
            progress::around(|| explanations::write_json(&mut anstream::stderr(), explanations))
        }
        CheckFormat::Github => {
            progress::around(|| explanations::write_text(&mut anstream::stderr(), explanations))
        }
    }
}
