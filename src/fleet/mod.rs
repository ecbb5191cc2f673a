//! A fleet's shared store in ClickHouse: ship to it, and ask it.
//!
//! Every statement runs on ClickHouse 18.16 and on current releases; `schema` holds the one difference.

mod client;
mod count;
mod fault;
mod find;
mod groups;
mod limits;
mod row;
mod schema;
mod settings;
mod ship;
mod sql;

use std::time::Duration;

pub use settings::Settings;

use crate::export::ExportContext;
use crate::model::time::Period;
use client::ClickHouseClient;
use fault::ClickHouseError;
use schema::SchemaLayout;
use sql::Database;

/// Says what failed and what to do; a shard that is down is one of these, never a shorter answer.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("this cursor is not from a page of the fleet's records; pass the `next` of the page before")]
    BadCursor,
    #[error("{0}")]
    Invalid(String),
    #[error("the fleet gave no whole answer: {0}")]
    Unavailable(String),
}

impl From<ClickHouseError> for Error {
    fn from(fault: ClickHouseError) -> Self {
        Self::Unavailable(fault.to_string())
    }
}

#[derive(Clone, Debug)]
pub struct Fleet {
    client: ClickHouseClient,
    database: Database,
    retention: Period,
    flush_interval: Duration,
}

impl Fleet {
    /// Checks the settings and reads their secrets, with no traffic. Returns every mistake.
    pub fn new(settings: &Settings) -> Result<Self, Vec<String>> {
        let retention = schema::check_retention(settings.retention);
        match (ClickHouseClient::new(settings), Database::new(&settings.database), retention) {
            (Ok(client), Ok(database), Ok(retention)) => {
                Ok(Self { client, database, retention, flush_interval: settings.flush_interval.0 })
            }
            (client, database, retention) => {
                let mistakes =
                    client.err().into_iter().flatten().chain(database.err()).chain(retention.err());
                Err(mistakes.map(|mistake| format!("[fleet] {mistake}")).collect())
            }
        }
    }

    pub async fn ship(self, context: ExportContext) {
        ship::ship(self, context).await;
    }
}

/// The statements that create the tables on a current ClickHouse: on one server, or sharded and replicated.
pub fn schema(
    settings: Option<&Settings>,
    cluster: Option<&str>,
    retention: Option<Period>,
) -> Result<String, Error> {
    if cluster == Some("") {
        return Err(Error::Invalid("the cluster's name is empty; give one from `system.clusters`".into()));
    }
    let database = settings.map_or_else(settings::default_database, |settings| settings.database.clone());
    let database = Database::new(&database).map_err(Error::Invalid)?;
    let retention = retention.or(settings.map(|settings| settings.retention));
    let retention = schema::check_retention(retention.unwrap_or_else(settings::default_retention));
    let layout =
        SchemaLayout { database: &database, cluster, retention: Some(retention.map_err(Error::Invalid)?) };
    Ok(layout.statements().join(";\n\n") + ";\n")
}
