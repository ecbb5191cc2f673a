//! The flags that select records, and how they become a [`Filter`].

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgMatches, Command};
use jiff::Timestamp;

use crate::model::{Field, FieldCondition, Filter, OWN_PARAMETERS, time};

#[derive(clap::Args)]
#[command(next_help_heading = "Filters")]
pub struct FilterFlags {
    /// A log, request or trace id, or a record's own id
    #[arg(long, visible_alias = "request-id", value_name = "ID", allow_hyphen_values = true)]
    log_id: Option<String>,
    #[command(flatten)]
    fields: FieldFlags,
    /// KEY=VALUE or KEY!=VALUE, on a label or a key of the context, such as version, pod or status; repeatable
    #[arg(long = "where", value_name = "CONDITION")]
    conditions: Vec<FieldCondition>,
    /// From this time on: 15m, 7d, today, yesterday, 2026-12-20 or 2026-12-20T10:00:00Z; days are in UTC
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Timestamp>,
    /// Literal text in the message or the envelope, in either case
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    grep: Option<String>,
}

fn parse_time(text: &str) -> Result<Timestamp, String> {
    time::parse_time(text, time::now())
}

/// The flags that are named after a field, and the conditions of those that were given.
struct FieldFlags(Vec<FieldCondition>);

impl clap::Args for FieldFlags {
    fn augment_args(command: Command) -> Command {
        command.args(OWN_PARAMETERS.iter().map(|parameter| {
            let name = parameter.name();
            let flag = Arg::new(name).long(name).value_name(parameter.value_name).help(parameter.help);
            // A code can be negative.
            let flag = flag.allow_hyphen_values(parameter.field == Field::Code);
            match parameter.choices() {
                None => flag,
                Some(choices) => flag.value_parser(PossibleValuesParser::new(choices)),
            }
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for FieldFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut conditions = Vec::new();
        for parameter in &OWN_PARAMETERS {
            if let Some(value) = matches.get_one::<String>(parameter.name()) {
                conditions.push(FieldCondition::equals(parameter.field.clone(), value));
            }
        }
        Ok(Self(conditions))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

impl From<FilterFlags> for Filter {
    fn from(flags: FilterFlags) -> Self {
        let FieldFlags(mut conditions) = flags.fields;
        conditions.extend(flags.conditions);
        Self {
            conditions,
            request_id: flags.log_id.map(|id| id.trim().to_owned()),
            since: flags.since,
            until: flags.until,
            grep: flags.grep,
        }
    }
}
