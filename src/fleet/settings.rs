//! The config file's `[fleet]` table.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::endpoint::{self, Secret};
use crate::model::time::Period;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// ClickHouse's HTTP interface, such as `http://clickhouse:8123`.
    #[serde(serialize_with = "endpoint::serialize_url")]
    pub clickhouse_url: Secret,
    #[serde(default = "default_database")]
    pub database: String,
    /// ClickHouse's `default` user unless set here or in the URL.
    pub user: Option<String>,
    /// A file that holds the password.
    pub password_file: Option<PathBuf>,
    /// The name of a variable that holds the password.
    pub password_env: Option<String>,
    /// The certificates to trust instead of the system's, as PEM.
    pub ca_file: Option<PathBuf>,
    /// How long ClickHouse keeps records. It applies when the tables are created.
    #[serde(default = "default_retention")]
    pub retention: Period,
    /// The least time between two inserts, unless there is a backlog.
    #[serde(default = "default_flush_interval")]
    pub flush_interval: Period,
}

impl Settings {
    pub fn new(clickhouse_url: impl Into<String>) -> Self {
        Self {
            clickhouse_url: Secret::new(clickhouse_url),
            database: default_database(),
            user: None,
            password_file: None,
            password_env: None,
            ca_file: None,
            retention: default_retention(),
            flush_interval: default_flush_interval(),
        }
    }
}

pub fn default_database() -> String {
    "errd".into()
}

pub fn default_retention() -> Period {
    Period(Duration::from_hours(30 * 24))
}

fn default_flush_interval() -> Period {
    Period(Duration::from_secs(5))
}
