//! `errd fleet schema`: prints the SQL that creates errd's tables in ClickHouse.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;

use super::flags::ConfigFlag;
use crate::fleet;
use crate::model::time::Period;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the SQL that creates errd's tables; errd runs the single-server form by itself
    #[command(
        after_help = "Example:\n  errd fleet schema --cluster main --retention 30d | clickhouse-client --multiquery"
    )]
    Schema {
        /// Print the sharded and replicated form, for this ClickHouse cluster
        #[arg(long, value_name = "NAME")]
        cluster: Option<String>,
        /// How long ClickHouse keeps records [default: the config's]
        #[arg(long, value_name = "PERIOD")]
        retention: Option<Period>,
        #[command(flatten)]
        config: ConfigFlag,
    },
}

pub fn run(Command::Schema { cluster, retention, config }: Command) -> Result<ExitCode> {
    let config = config.load()?;
    let sql = fleet::schema(config.fleet.as_ref(), cluster.as_deref(), retention)?;
    writeln!(std::io::stdout(), "{}", sql.trim_end())?;
    Ok(ExitCode::SUCCESS)
}
