//! `errd store`

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;

use super::flags::StoreFlags;
use super::output::{self, OutputFormat};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Read the whole store, and report any damage and what it affects; changes nothing
    #[command(after_help = "Example:\n  errd store verify --data-dir /var/lib/errd\n\nExits 1 on damage.")]
    Verify {
        #[command(flatten)]
        store: StoreFlags,
        #[arg(long, value_enum, default_value_t)]
        format: OutputFormat,
    },
}

pub fn run(Command::Verify { store, format }: Command) -> Result<ExitCode> {
    let report = crate::store::verify(&store.load()?.data_dir)?;
    let mut out = output::stdout_for(format);
    match format {
        OutputFormat::Json => output::json_line(&mut out, &report)?,
        OutputFormat::Text => writeln!(out, "{report}")?,
    }
    out.flush()?;
    Ok(super::answer(report.is_intact()))
}
