//! Counts records in the fleet. `FINAL` makes a resent row count once.

use std::ops::RangeInclusive;

use jiff::Timestamp;

use super::client::Wide;
use super::find::condition;
use super::schema::RECORDS;
use super::{Error, Fleet};
use crate::limits::{COUNTED_VALUES, PAGE_RECORDS};
use crate::model::text::OTHER;
use crate::model::{Count, Field, Filter, Name, Overview, Query};
use crate::store::{Chart, Counter};

impl Fleet {
    /// Exact, though past a limit on different values the rest count as `_other`.
    pub async fn count_by(&self, filter: &Filter, field: Field) -> Result<Vec<Count>, Error> {
        let counter = match filter.request_id {
            Some(_) => self.count_found(filter, field).await?,
            None => self.count_rows(filter, field).await?,
        };
        Ok(counter.all())
    }

    /// Like a store's, it heeds neither the filter's id nor its text, and its times to the second.
    pub async fn overview(&self, filter: &Filter, now: Timestamp) -> Result<Overview, Error> {
        let round = |time: Timestamp, mode| {
            time.round(jiff::TimestampRound::new().smallest(jiff::Unit::Second).mode(mode)).unwrap_or(time)
        };
        let filter = &Filter {
            since: filter.since.map(|since| round(since, jiff::RoundMode::Floor)),
            until: filter.until.map(|until| round(until, jiff::RoundMode::Ceil)),
            request_id: None,
            grep: None,
            ..filter.clone()
        };
        let top = |field| async move { self.count_rows(filter, field).await.map(Counter::top) };
        let (chart, categories, subtypes, verdicts, services, contracts) = tokio::try_join!(
            self.chart(filter, now),
            top(Field::Category),
            top(Field::Subtype),
            top(Field::Verdict),
            top(Field::Service),
            top(Field::Contract),
        )?;
        let total = verdicts.iter().map(|verdict| verdict.count).sum();
        let (step_seconds, buckets) = (chart.step_seconds(), chart.buckets());
        Ok(Overview { total, step_seconds, buckets, categories, subtypes, verdicts, services, contracts })
    }

    async fn count_rows(&self, filter: &Filter, field: Field) -> Result<Counter, Error> {
        let value = match field {
            Field::Rule => "nullIf(arrayJoin(if(empty(rules), [''], rules)), '')",
            column => column.into(),
        };
        let counts =
            format!("SELECT {value} AS value, count() AS n {} GROUP BY value", self.matching(filter));
        let largest = format!("{counts} ORDER BY n DESC LIMIT {}", COUNTED_VALUES);
        let rows = self.client.select::<(Option<Name>, Wide<u64>)>(&largest).await?;

        let mut counter = Counter::default();
        rows.iter().for_each(|(value, count)| counter.add(value.as_deref(), count.0));
        if rows.len() == COUNTED_VALUES {
            let total =
                self.client.select::<[Wide<u64>; 1]>(&format!("SELECT sum(n) FROM ({counts})")).await?;
            let (total, named) = (total.iter().map(|[sum]| sum.0), rows.iter().map(|(_, count)| count.0));
            counter.add(Some(OTHER), total.sum::<u64>().saturating_sub(named.sum()));
        }
        Ok(counter)
    }

    /// The few records that have an id are found by their key and counted here.
    async fn count_found(&self, filter: &Filter, field: Field) -> Result<Counter, Error> {
        let mut counter = Counter::default();
        let mut query = Query { filter: filter.clone(), limit: PAGE_RECORDS, cursor: None };
        loop {
            let page = self.query(&query).await?;
            let values = page.records.iter().flat_map(|record| field.values(record));
            values.for_each(|value| counter.add(value, 1));
            query.cursor = page.next;
            if query.cursor.is_none() {
                return Ok(counter);
            }
        }
    }

    async fn chart(&self, filter: &Filter, now: Timestamp) -> Result<Chart, Error> {
        let needs_extent = filter.since.is_none_or(|since| since > now);
        let stored = if needs_extent { self.event_times().await? } else { None };
        let mut chart = Chart::spanning(filter, stored, now);
        let step = chart.step_seconds();
        let query = format!(
            "SELECT intDiv(intDiv(time_ns, 1000000000), {step}) * {step} AS start, ifNull(category, '') AS name, \
             count() AS n {} GROUP BY start, name ORDER BY n DESC",
            self.matching(filter),
        );
        for (start, category, count) in self.client.select::<(Wide<i64>, Name, Wide<u64>)>(&query).await? {
            chart.add(start.0, &category, count.0);
        }
        Ok(chart)
    }

    /// The earliest and the latest, if there are any.
    async fn event_times(&self) -> Result<Option<RangeInclusive<Timestamp>>, Error> {
        let query = format!(
            "SELECT min(time_ns), max(time_ns) FROM {}.{} HAVING count() > 0",
            self.database, RECORDS.name
        );
        let instant = |time: Wide<i64>| Timestamp::from_nanosecond(time.0.into()).unwrap_or_default();
        let row = self.client.select::<[Wide<i64>; 2]>(&query).await?.pop();
        Ok(row.map(|[earliest, latest]| instant(earliest)..=instant(latest)))
    }

    fn matching(&self, filter: &Filter) -> String {
        format!("FROM {}.{} FINAL WHERE {}", self.database, RECORDS.name, condition(filter))
    }
}
