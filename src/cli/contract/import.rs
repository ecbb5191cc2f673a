//! `errd contract import`: prints the contract for an OpenAPI document or a JSON Schema.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use super::new_name;
use crate::authoring::ApiDocument;
use crate::cli::output;
use crate::config::STDIN;
use crate::contract::Contracts;

/// The contract's comment has the whole list.
const UNCHECKED_SHOWN: usize = 20;
/// A longer title is a sentence, and makes a poor name.
const TITLE_BYTES: usize = 32;

const EXAMPLES: &str = "\
Examples:
  errd contract import openapi.yaml > contracts/shop.toml
  errd contract import swagger.json --name cluster --schema Status   A schema that no response names
  curl -s localhost:8000/openapi.json | errd contract import -";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// OpenAPI 3, Swagger 2.0 or JSON Schema, as YAML or JSON; - is standard input
    spec: PathBuf,
    /// The contract's name [default: the document's title if it is short, or else its file's name]
    #[arg(long)]
    name: Option<String>,
    /// Import this schema of the document, and not its error responses; repeatable
    #[arg(long, value_name = "NAME")]
    schema: Vec<String>,
}

pub fn run(Args { spec, name, schema }: Args) -> Result<ExitCode> {
    let shown = output::plain(spec.display());
    let document = if spec == std::path::Path::new(STDIN) {
        ApiDocument::read(&spec, io::stdin())?
    } else {
        let is_url = spec.to_string_lossy().contains("://");
        ensure!(!is_url, "errd fetches no URL; save {shown} as a file, and import that");
        ApiDocument::read(&spec, File::open(&spec).with_context(|| format!("cannot read {shown}"))?)?
    };
    // The user's own contracts are not loaded, so that one document always gives the same contract.
    let built_in = Contracts::load(&[])?;
    let file = spec.file_name().unwrap_or_default().to_string_lossy();
    let title =
        document.title().map(|title| title.to_lowercase().split_whitespace().collect::<Vec<_>>().join("-"));
    let short_title = title.as_deref().filter(|title| title.len() <= TITLE_BYTES);
    let suggestions = short_title.into_iter().chain(file.split('.').next());
    let name = new_name(name.as_deref(), suggestions, &built_in, "import")?;

    let imported = document.import(&name, &schema, &built_in)?;
    io::stdout().write_all(imported.text.as_bytes())?;
    if !imported.unchecked.is_empty() {
        output::note("note: the document says more than the contract checks:");
    }
    imported.unchecked.iter().take(UNCHECKED_SHOWN).for_each(|line| output::note(format_args!("  {line}")));
    if imported.unchecked.len() > UNCHECKED_SHOWN {
        let more = imported.unchecked.len() - UNCHECKED_SHOWN;
        output::note(format_args!("  and {more} more, which the contract's first comment lists"));
    }
    imported.notes.iter().for_each(|note| output::note(format_args!("note: {note}")));
    output::note(imported.summary);
    Ok(ExitCode::SUCCESS)
}
