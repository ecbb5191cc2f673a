//! A fleet's shared store in ClickHouse: ship to it, and ask it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Outlet;
use crate::drift::Group;
use crate::model::{Count, Field, Filter, Overview, Page, Query, Record, RecordId};

/// The `[fleet]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {}

/// Says what failed and what to do; a shard that is down is one of these, never a shorter answer.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

#[derive(Clone, Debug)]
pub struct Fleet {}

impl Fleet {
    /// Checks the settings and reads their secrets, with no traffic. Returns every mistake.
    pub fn new(_settings: &Settings) -> Result<Self, Vec<String>> {
        todo!()
    }

    pub async fn ship(self, _outlet: Outlet) {
        todo!()
    }

    pub async fn query(&self, _query: &Query) -> Result<Page, Error> {
        todo!()
    }

    pub async fn get(&self, _id: RecordId) -> Result<Option<Record>, Error> {
        todo!()
    }

    pub async fn count_by(&self, _filter: &Filter, _field: Field) -> Result<Vec<Count>, Error> {
        todo!()
    }

    pub async fn overview(&self, _filter: &Filter, _now: Timestamp) -> Result<Overview, Error> {
        todo!()
    }

    /// Each group summed over the fleet, worst first.
    pub async fn drift(&self) -> Result<Vec<Group>, Error> {
        todo!()
    }
}
