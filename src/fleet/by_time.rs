//! Finds the fleet's records in the order of their event times.

use std::cmp::Reverse;

use super::filter::where_clause;
use super::row::nanoseconds;
use super::{Error, Fleet};
use crate::limits::PAGE_RECORDS;
use crate::model::{Page, Query, Record, Sort, TimeCursor};

impl Fleet {
    pub(super) async fn query_by_time(&self, query: &Query) -> Result<Page, Error> {
        let limit = query.limit.clamp(1, PAGE_RECORDS);
        let cursor = query.cursor.as_deref().map(str::parse::<TimeCursor>);
        let after = cursor.transpose().map_err(|()| Error::BadCursor)?;
        // One record more than the limit shows whether there is a next page.
        let mut records = match query.filter.request_id {
            Some(_) => self.first_with_id(query, after, limit + 1).await?,
            None => self.first_in_clickhouse(query, after, limit + 1).await?,
        };
        keep_first(&mut records, query.sort, limit + 1);
        let next = (records.len() > limit).then(|| TimeCursor::of(&records[limit - 1]).to_string());
        records.truncate(limit);
        Ok(Page { records, next })
    }

    /// Few records have any one id, so this fetches them through the table `ids` and sorts them in errd.
    async fn first_with_id(
        &self,
        query: &Query,
        after: Option<TimeCursor>,
        count: usize,
    ) -> Result<Vec<Record>, Error> {
        let is_after_cursor = |record: &Record| match after {
            None => true,
            Some(cursor) if query.sort == Sort::Oldest => TimeCursor::of(record) > cursor,
            Some(cursor) => TimeCursor::of(record) < cursor,
        };
        let mut first = Vec::new();
        self.for_each_page(&query.filter, |records| {
            first.extend(records.into_iter().filter(is_after_cursor));
            keep_first(&mut first, query.sort, count);
        })
        .await?;
        Ok(first)
    }

    async fn first_in_clickhouse(
        &self,
        query: &Query,
        after: Option<TimeCursor>,
        count: usize,
    ) -> Result<Vec<Record>, Error> {
        let (direction, comparison) = if query.sort == Sort::Oldest { ("ASC", ">") } else { ("DESC", "<") };
        let mut condition = where_clause(&query.filter);
        if let Some(TimeCursor { time, id }) = after {
            let cursor = format!("({}, {}, {})", nanoseconds(time), id.instance.0, id.sequence);
            condition += &format!(" AND (time_ns, store, sequence) {comparison} {cursor}");
        }
        let order = format!("time_ns {direction}, store {direction}, sequence {direction}");
        self.first_records(&condition, &order, count).await
    }
}

fn keep_first(records: &mut Vec<Record>, sort: Sort, count: usize) {
    if sort == Sort::Oldest {
        records.sort_unstable_by_key(TimeCursor::of);
    } else {
        records.sort_unstable_by_key(|record| Reverse(TimeCursor::of(record)));
    }
    records.truncate(count);
}
