//! Counts records in the fleet.
//!
//! The counting queries use `FINAL`, which merges rows with the same key, so that a resent row counts once.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use jiff::Timestamp;

use super::client::Wide;
use super::filter::{context_keys_expression, values_expression, where_clause};
use super::issues::timestamp;
use super::schema::RECORDS;
use super::{Error, Fleet};
use crate::limits::COUNTED_VALUES;
use crate::model::text::OTHER;
use crate::model::{Comparison, ContextKey, Count, Field, FieldCondition, Filter, Name, Overview};
use crate::store::{Chart, Counter};

impl Fleet {
    /// Counts the matching records by a field. The counts are exact, but past a limit on distinct values the
    /// rest are counted as `_other`.
    pub async fn count_by(&self, filter: &Filter, field: &Field) -> Result<Vec<Count>, Error> {
        let counter = match filter.request_id {
            Some(_) => self.count_records_with_id(filter, field).await?,
            None => self.count_in_clickhouse(filter, field).await?,
        };
        Ok(counter.all())
    }

    /// Applies only part of the filter: see [`Filter::for_overview`].
    pub async fn overview(&self, filter: &Filter, now: Timestamp) -> Result<Overview, Error> {
        let filter = &filter.for_overview();
        let top = |field| async move { self.count_in_clickhouse(filter, field).await.map(Counter::top) };
        let (chart, categories, subtypes, verdicts, services, contracts) = tokio::try_join!(
            self.chart(filter, now),
            top(&Field::Category),
            top(&Field::Subtype),
            top(&Field::Verdict),
            top(&Field::Service),
            top(&Field::Contract),
        )?;
        let total = verdicts.iter().map(|verdict| verdict.count).sum();
        let step_seconds = chart.step_seconds();
        let buckets = chart.buckets();
        Ok(Overview { total, step_seconds, buckets, categories, subtypes, verdicts, services, contracts })
    }

    async fn count_in_clickhouse(&self, filter: &Filter, field: &Field) -> Result<Counter, Error> {
        let value = values_expression(field);
        let counts =
            format!("SELECT {value} AS value, count() AS n {} GROUP BY value", self.source_clause(filter));
        let largest = format!("{counts} ORDER BY n DESC LIMIT {COUNTED_VALUES}");
        let rows = self.client.select::<(Option<Name>, Wide<u64>)>(&largest).await?;

        let mut counter = Counter::default();
        for (value, Wide(count)) in &rows {
            counter.add(value.as_deref(), *count);
        }
        // The limit may have cut values off. What is missing from the total is counted as `_other`.
        if rows.len() == COUNTED_VALUES {
            let sums =
                self.client.select::<[Wide<u64>; 1]>(&format!("SELECT sum(n) FROM ({counts})")).await?;
            let total: u64 = sums.iter().map(|[sum]| sum.0).sum();
            let listed: u64 = rows.iter().map(|(_, count)| count.0).sum();
            counter.add(Some(OTHER), total.saturating_sub(listed));
        }
        Ok(counter)
    }

    /// Few records have any one id, so this fetches them through the table `ids` and counts them in errd.
    async fn count_records_with_id(&self, filter: &Filter, field: &Field) -> Result<Counter, Error> {
        let mut counter = Counter::default();
        self.for_each_page(filter, |records| {
            for value in records.iter().flat_map(|record| field.values(record)) {
                counter.add(value.as_deref(), 1);
            }
        })
        .await?;
        Ok(counter)
    }

    async fn chart(&self, filter: &Filter, now: Timestamp) -> Result<Chart, Error> {
        let stored = self.event_times_if_needed(filter, now).await?;
        let mut chart = Chart::spanning(filter, stored, now);
        let step = chart.step_seconds();
        let query = format!(
            "SELECT intDiv(intDiv(time_ns, 1000000000), {step}) * {step} AS start, ifNull(category, '') AS name, \
             count() AS n {} GROUP BY start, name ORDER BY n DESC",
            self.source_clause(filter),
        );
        for (start, category, count) in self.client.select::<(Wide<i64>, Name, Wide<u64>)>(&query).await? {
            chart.add(start.0, &category, count.0);
        }
        Ok(chart)
    }

    /// Whether any record has this tag.
    pub async fn has_tag(&self, key: &Name) -> Result<bool, Error> {
        let has_value = FieldCondition {
            field: Field::Tag(key.clone()),
            comparison: Comparison::NotEquals(String::new()),
        };
        let condition = where_clause(&vec![has_value].into());
        let query = format!("SELECT 1 FROM {}.{} WHERE {condition} LIMIT 1", self.database, RECORDS.name);
        Ok(!self.client.select::<[Wide<u64>; 1]>(&query).await?.is_empty())
    }

    /// The names of the tags of the matching records, or of any `sample` of them.
    pub async fn tag_keys(&self, filter: &Filter, sample: Option<u64>) -> Result<BTreeSet<Name>, Error> {
        let limit = sample.map(|records| format!("LIMIT {records}")).unwrap_or_default();
        let records = format!(
            "SELECT details FROM {}.{} WHERE {} {limit}",
            self.database,
            RECORDS.name,
            where_clause(filter)
        );
        let query =
            format!("SELECT DISTINCT {} FROM ({records}) LIMIT {COUNTED_VALUES}", context_keys_expression());
        let keys = self.client.select::<[Name; 1]>(&query).await?.into_iter().flatten();
        Ok(keys.filter(|key| key != "before" && key.parse::<ContextKey>().is_err()).collect())
    }

    /// The earliest and the latest event time in the fleet, or `None` if it has no records. Finding them takes
    /// a query, so it is also `None` when a timeline for this filter would not use them.
    pub(super) async fn event_times_if_needed(
        &self,
        filter: &Filter,
        now: Timestamp,
    ) -> Result<Option<RangeInclusive<Timestamp>>, Error> {
        if filter.since.is_some_and(|since| since <= now) {
            return Ok(None);
        }
        let query = format!(
            "SELECT min(time_ns), max(time_ns) FROM {}.{} HAVING count() > 0",
            self.database, RECORDS.name
        );
        let row = self.client.select::<[Wide<i64>; 2]>(&query).await?.pop();
        Ok(row.map(|[earliest, latest]| timestamp(earliest)..=timestamp(latest)))
    }

    /// The `FROM` and `WHERE` of a query over the matching records.
    pub(super) fn source_clause(&self, filter: &Filter) -> String {
        format!("FROM {}.{} FINAL WHERE {}", self.database, RECORDS.name, where_clause(filter))
    }
}
