//! Counts records in the fleet. `FINAL` makes a resent row count once.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;

use super::client::Wide;
use super::find::condition;
use super::schema::RECORDS;
use super::{Error, Fleet};
use crate::limits::PAGE_RECORDS;
use crate::model::{Bucket, Count, Field, Filter, Name, Overview, Query};

impl Fleet {
    pub async fn count_by(&self, filter: &Filter, field: Field) -> Result<Vec<Count>, Error> {
        let counts = match filter.request_id {
            Some(_) => self.count_found(filter, field).await?,
            None => self.count_rows(filter, field).await?,
        };
        let mut counts: Vec<_> = counts.into_iter().map(|(value, count)| Count { value, count }).collect();
        counts.sort_by(|a, b| b.count.cmp(&a.count).then_with(|| a.value.cmp(&b.value)));
        Ok(counts)
    }

    /// Like a store's, it heeds the filter's times, service, contract, category, subtype and verdict only.
    pub async fn overview(&self, filter: &Filter, _now: Timestamp) -> Result<Overview, Error> {
        let filter = &Filter { request_id: None, code: None, rule: None, grep: None, ..filter.clone() };
        let step_seconds = 3600;
        let count = |field| self.count_by(filter, field);
        let (buckets, categories, subtypes, verdicts, services, contracts) = tokio::try_join!(
            self.buckets(filter, step_seconds),
            count(Field::Category),
            count(Field::Subtype),
            count(Field::Verdict),
            count(Field::Service),
            count(Field::Contract),
        )?;
        let total = verdicts.iter().map(|verdict| verdict.count).sum();
        Ok(Overview { total, step_seconds, buckets, categories, subtypes, verdicts, services, contracts })
    }

    async fn count_rows(&self, filter: &Filter, field: Field) -> Result<HashMap<Option<Name>, u64>, Error> {
        let value = match field {
            Field::Rule => "nullIf(arrayJoin(if(empty(rules), [''], rules)), '')",
            column => column.into(),
        };
        let query = format!("SELECT {value} AS value, count() {} GROUP BY value", self.matching(filter));
        let rows = self.client.select::<(Option<Name>, Wide<u64>)>(&query).await?;
        Ok(rows.into_iter().map(|(value, count)| (value, count.0)).collect())
    }

    /// The few records that have an id are found by their key and counted here.
    async fn count_found(&self, filter: &Filter, field: Field) -> Result<HashMap<Option<Name>, u64>, Error> {
        let mut counts = HashMap::new();
        let mut query = Query { filter: filter.clone(), limit: PAGE_RECORDS, cursor: None };
        loop {
            let page = self.query(&query).await?;
            for value in page.records.iter().flat_map(|record| field.values(record)) {
                *counts.entry(value.map(Name::from)).or_default() += 1;
            }
            query.cursor = page.next;
            if query.cursor.is_none() {
                return Ok(counts);
            }
        }
    }

    async fn buckets(&self, filter: &Filter, step_seconds: u64) -> Result<Vec<Bucket>, Error> {
        let query = format!(
            "SELECT intDiv(intDiv(time_ns, 1000000000), {step_seconds}) AS step, category, count() {} GROUP BY step, category",
            self.matching(filter),
        );
        let mut steps: BTreeMap<i64, BTreeMap<Name, u64>> = BTreeMap::new();
        for (step, category, count) in
            self.client.select::<(Wide<i64>, Option<Name>, Wide<u64>)>(&query).await?
        {
            *steps.entry(step.0).or_default().entry(category.unwrap_or_default()).or_default() += count.0;
        }
        let start = |step: i64| Timestamp::from_second(step * step_seconds.cast_signed()).unwrap_or_default();
        Ok(steps.into_iter().map(|(step, categories)| Bucket { start: start(step), categories }).collect())
    }

    fn matching(&self, filter: &Filter) -> String {
        format!("FROM {}.{} FINAL WHERE {}", self.database, RECORDS.name, condition(filter))
    }
}
