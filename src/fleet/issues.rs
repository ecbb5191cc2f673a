//! Groups the fleet's records into issues.
//!
//! ClickHouse computes each message's pattern as it reads, so rows that an older errd shipped count too.

use jiff::Timestamp;
use serde::Deserialize;

use super::client::{Wide, unreadable};
use super::filter::values_expression;
use super::schema::RECORDS;
use super::{Error, Fleet};
use crate::model::{ContextKey, Field, Filter, IssueIdentity, IssueList, IssueQuery, Name};
use crate::store::{IssueCounter, IssueSubtotal, Timeline};

/// The names of the members of an [`IssueIdentity`] in a statement. They differ from the table's columns,
/// because ClickHouse would otherwise put the alias in place of the column in the `WHERE` too.
const IDENTITY_ALIASES: [&str; 6] = ["i1", "i2", "i3", "i4", "i5", "i6"];

/// The matching records of one issue and one version.
#[derive(Deserialize)]
struct VersionRow {
    identity: [Name; 6],
    version: Name,
    earliest: Wide<i64>,
    latest: Wide<i64>,
    latest_id: String,
    step_starts: Vec<Wide<i64>>,
    step_counts: Vec<Wide<u64>>,
}

impl Fleet {
    pub async fn issues(&self, query: &IssueQuery, now: Timestamp) -> Result<IssueList, Error> {
        let filter = &query.filter;
        let stored = self.event_times_if_needed(filter, now).await?;
        let mut counter = IssueCounter::new(Timeline::for_trend(filter, stored, now));
        match filter.request_id {
            Some(_) => {
                self.for_each_page(filter, |records| {
                    records.iter().for_each(|record| counter.add(record.into()))
                })
                .await?;
            }
            None => self.count_issues(filter, &mut counter).await?,
        }
        if *filter != Filter::default() && !counter.is_empty() {
            let aliases = IDENTITY_ALIASES.join(", ");
            let statement = format!(
                "SELECT [{aliases}], earliest FROM (SELECT {}, min(time_ns) AS earliest FROM {}.{} GROUP BY {aliases})",
                identity_columns(),
                self.database,
                RECORDS.name,
            );
            for (identity, earliest) in self.client.select::<([Name; 6], Wide<i64>)>(&statement).await? {
                counter.note_earlier(&identity.map(Some).into(), timestamp(earliest));
            }
        }
        Ok(counter.finish(query))
    }

    async fn count_issues(&self, filter: &Filter, counter: &mut IssueCounter) -> Result<(), Error> {
        let aliases = IDENTITY_ALIASES.join(", ");
        let step = counter.step_seconds();
        let by_step = format!(
            "SELECT {}, ifNull({}, '') AS version, intDiv(intDiv(time_ns, 1000000000), {step}) * {step} AS start, \
             count() AS n, min(time_ns) AS earliest, max(time_ns) AS latest, argMax(id, (time_ns, store, sequence)) AS latest_id \
             {} GROUP BY {aliases}, version, start",
            identity_columns(),
            values_expression(&Field::Context(ContextKey::Version)),
            self.source_clause(filter),
        );
        // The largest come first, so that they are the ones that the counter has room for.
        let statement = format!(
            "SELECT [{aliases}], version, min(earliest), max(latest), argMax(latest_id, latest), groupArray(start), \
             groupArray(n) FROM ({by_step}) GROUP BY {aliases}, version ORDER BY sum(n) DESC"
        );
        for row in self.client.select::<VersionRow>(&statement).await? {
            let identity = IssueIdentity::from(row.identity.map(Some));
            let latest_id = serde_json::from_value(row.latest_id.into()).map_err(unreadable)?;
            for (start, count) in row.step_starts.iter().zip(&row.step_counts) {
                counter.add(IssueSubtotal {
                    identity: identity.clone(),
                    version: if row.version.is_empty() { None } else { Some(row.version.clone()) },
                    second: start.0,
                    count: count.0,
                    earliest: timestamp(row.earliest),
                    latest: timestamp(row.latest),
                    latest_id,
                });
            }
        }
        Ok(())
    }
}

fn identity_columns() -> String {
    let column = |(field, alias)| format!("ifNull({}, '') AS {alias}", values_expression(field));
    IssueIdentity::FIELDS.iter().zip(IDENTITY_ALIASES).map(column).collect::<Vec<_>>().join(", ")
}

pub(super) fn timestamp(nanoseconds: Wide<i64>) -> Timestamp {
    Timestamp::from_nanosecond(nanoseconds.0.into()).unwrap_or_default()
}
