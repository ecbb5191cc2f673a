//! The fleet: many errds that ship their records and drift groups to one ClickHouse, where one query covers
//! them all.
//!
//! `ship` writes; `query`, `count` and `groups` read. Every statement runs on ClickHouse 18.16 and on
//! current releases, except that `schema` leaves TTLs and skip indexes out for old ones.

mod by_time;
mod client;
mod count;
mod error;
mod filter;
mod groups;
mod issues;
mod limits;
mod query;
mod record_json;
mod row;
mod schema;
mod settings;
mod ship;
mod sql;
mod windows;

use std::time::Duration;

pub use settings::Settings;

use crate::export::ExportContext;
use crate::model::time::Period;
use client::ClickHouseClient;
use error::ClickHouseError;
use schema::SchemaLayout;
use sql::Database;

/// Why a query failed. A shard that is down always gives an error, never a partial result.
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
    fn from(error: ClickHouseError) -> Self {
        Self::Unavailable(error.to_string())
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
    /// Checks the settings and reads their secrets, without connecting. On failure it returns a message for
    /// every invalid setting.
    pub fn new(settings: &Settings) -> Result<Self, Vec<String>> {
        let retention = schema::check_retention(settings.retention);
        match (ClickHouseClient::new(settings), Database::new(&settings.database), retention) {
            (Ok(client), Ok(database), Ok(retention)) => {
                Ok(Self { client, database, retention, flush_interval: settings.flush_interval.0 })
            }
            (client, database, retention) => {
                let messages =
                    client.err().into_iter().flatten().chain(database.err()).chain(retention.err());
                Err(messages.map(|message| format!("[fleet] {message}")).collect())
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
    let configured = settings.map_or_else(settings::default_retention, |settings| settings.retention);
    let retention = schema::check_retention(retention.unwrap_or(configured)).map_err(Error::Invalid)?;
    let layout = SchemaLayout { database: &database, cluster, retention: Some(retention) };
    Ok(layout.statements().join(";\n\n") + ";\n")
}
