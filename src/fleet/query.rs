//! Finds records in the fleet.
//!
//! A page takes two queries. The first sorts only the keys of the matching rows, which are small. The second
//! reads the few whole rows that the page shows.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

use super::client::{Wide, unreadable};
use super::filter::where_clause;
use super::row::{self, STORED_COLUMNS};
use super::schema::{IDS, RECORDS};
use super::sql::literal;
use super::{Error, Fleet};
use crate::limits::PAGE_RECORDS;
use crate::model::{Filter, Page, Query, Record, RecordId, Sort};

const KEY_COLUMNS: &str = "received_ms, store, sequence";
/// The fewest keys to ask for once a query has a cursor, so that a small limit does not cause many rounds.
const LATER_ROUND_KEYS: usize = 100;

/// The primary key of `records`, by which a fleet's records are sorted. As text, such as
/// `1797760800123.2748.7`, it is a page's cursor.
///
/// Within one store it sorts as the sequence numbers do, except across a jump back of that errd's clock. A
/// record's key never changes, so paging neither skips nor repeats a record in any case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(from = "(Wide<i64>, Wide<u64>, Wide<u64>)")]
struct SortKey {
    received_ms: i64,
    /// The store's `InstanceId`.
    store: u64,
    sequence: u64,
}

impl From<(Wide<i64>, Wide<u64>, Wide<u64>)> for SortKey {
    fn from((Wide(received_ms), Wide(store), Wide(sequence)): (Wide<i64>, Wide<u64>, Wide<u64>)) -> Self {
        Self { received_ms, store, sequence }
    }
}

impl SortKey {
    fn of(record: &Record) -> Self {
        let RecordId { instance, sequence } = record.id;
        Self { received_ms: record.received.as_millisecond(), store: instance.0, sequence }
    }

    fn tuple(&self) -> String {
        format!("({}, {}, {})", self.received_ms, self.store, self.sequence)
    }
}

impl fmt::Display for SortKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.received_ms, self.store, self.sequence)
    }
}

impl FromStr for SortKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let [received_ms, store, sequence] = Vec::from_iter(text.split('.'))[..] else {
            return Err(Error::BadCursor);
        };
        Ok(Self {
            received_ms: received_ms.parse().map_err(|_| Error::BadCursor)?,
            store: store.parse().map_err(|_| Error::BadCursor)?,
            sequence: sequence.parse().map_err(|_| Error::BadCursor)?,
        })
    }
}

impl Fleet {
    /// One page of the matching records. It holds at most [`PAGE_RECORDS`], whatever the query's limit.
    pub async fn query(&self, query: &Query) -> Result<Page, Error> {
        match query.sort {
            Sort::Received => self.query_by_key(query).await,
            Sort::Time | Sort::Oldest => self.query_by_time(query).await,
        }
    }

    /// Fetches all the matching records, so it is for filters that few records match.
    pub(super) async fn for_each_page(
        &self,
        filter: &Filter,
        mut visit: impl FnMut(Vec<Record>),
    ) -> Result<(), Error> {
        let mut query = Query::new(filter.clone(), PAGE_RECORDS);
        loop {
            let page = self.query_by_key(&query).await?;
            visit(page.records);
            query.cursor = page.next;
            if query.cursor.is_none() {
                return Ok(());
            }
        }
    }

    /// The records that come first in this order among those that meet this condition. Both are SQL. The
    /// result itself is not in that order.
    pub(super) async fn first_records(
        &self,
        condition: &str,
        order: &str,
        limit: usize,
    ) -> Result<Vec<Record>, Error> {
        let query = format!(
            "SELECT {KEY_COLUMNS} FROM {}.{} FINAL WHERE {condition} ORDER BY {order} LIMIT {limit}",
            self.database, RECORDS.name,
        );
        self.records(&self.client.select(&query).await?).await
    }

    async fn query_by_key(&self, query: &Query) -> Result<Page, Error> {
        let limit = query.limit.clamp(1, PAGE_RECORDS);
        let mut before = query.cursor.as_deref().map(SortKey::from_str).transpose()?;
        let mut records = Vec::new();
        // One record more than the limit shows whether there is a next page. A round can give fewer records
        // than keys: a resent row has its key twice, and a row found by its id may fail the rest of the filter.
        while records.len() <= limit {
            let is_first_round = records.is_empty() && before.is_none();
            let wanted = if is_first_round { limit + 1 } else { (limit + 1).max(LATER_ROUND_KEYS) };
            let keys = self.keys(&query.filter, before, wanted).await?;
            let found = self.records(&keys).await?;
            records.extend(found.into_iter().filter(|record| query.filter.matches(record)));
            before = keys.last().copied();
            if keys.len() < wanted {
                break;
            }
        }
        let next = (records.len() > limit).then(|| SortKey::of(&records[limit - 1]).to_string());
        records.truncate(limit);
        Ok(Page { records, next })
    }

    pub async fn get(&self, id: RecordId) -> Result<Option<Record>, Error> {
        // Other records may have this id among their request ids, so the store and sequence must match too.
        let own = format!("store = {} AND sequence = {}", id.instance.0, id.sequence);
        let keys = self.newest_keys(IDS.name, &format!("{} AND {own}", has_id(&id.to_string())), 1).await?;
        Ok(self.records(&keys).await?.pop())
    }

    /// The newest keys below `before` of the records that may match. With an id, only the id is tested.
    async fn keys(
        &self,
        filter: &Filter,
        before: Option<SortKey>,
        limit: usize,
    ) -> Result<Vec<SortKey>, Error> {
        let (table, mut condition) = match &filter.request_id {
            Some(id) => (IDS.name, has_id(id)),
            None => (RECORDS.name, where_clause(filter)),
        };
        if let Some(key) = before {
            // The first comparison is implied by the second, but it is the one that uses the primary index.
            condition +=
                &format!(" AND received_ms <= {} AND ({KEY_COLUMNS}) < {}", key.received_ms, key.tuple());
        }
        self.newest_keys(table, &condition, limit).await
    }

    async fn newest_keys(&self, table: &str, condition: &str, limit: usize) -> Result<Vec<SortKey>, Error> {
        let query = format!(
            "SELECT {KEY_COLUMNS} FROM {}.{table} WHERE {condition} \
             ORDER BY received_ms DESC, store DESC, sequence DESC LIMIT {limit}",
            self.database,
        );
        Ok(self.client.select(&query).await?)
    }

    /// The records with these keys, newest first and without duplicates. The keys are written into the
    /// statement because not every ClickHouse release uses the primary index for a subquery.
    async fn records(&self, keys: &[SortKey]) -> Result<Vec<Record>, Error> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let query = format!(
            "SELECT {STORED_COLUMNS} FROM {}.{} WHERE ({KEY_COLUMNS}) IN ({})",
            self.database,
            RECORDS.name,
            Vec::from_iter(keys.iter().map(SortKey::tuple)).join(", "),
        );
        let rows = self.client.select(&query).await?;
        let mut records =
            rows.into_iter().map(row::restore).collect::<Result<Vec<_>, _>>().map_err(unreadable)?;
        records.sort_unstable_by_key(|record| std::cmp::Reverse(SortKey::of(record)));
        records.dedup_by_key(|record| SortKey::of(record));
        Ok(records)
    }
}

/// The condition that finds an id in the table `ids`.
///
/// A record id typed in capitals or with leading zeros, such as `7F3A9C21D4E8-01B2`, is also looked up in
/// its stored form, `7f3a9c21d4e8-1b2`.
fn has_id(id: &str) -> String {
    let hash = |id: &str| format!("id_hash = sipHash64({})", literal(id));
    match id.parse::<RecordId>().map(|own| own.to_string()) {
        Ok(own) if own != id => format!("({} OR {})", hash(id), hash(&own)),
        _ => hash(id),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cursor_is_three_numbers_and_nothing_else() {
        let key = SortKey { received_ms: 1_797_760_800_123, store: 0xabc, sequence: 7 };
        assert_eq!(key.to_string().parse::<SortKey>().unwrap(), key);
        for text in ["", "1.2", "1.2.3.4", "1.2.3) OR (1", "7f3a9c21d4e8-1b2"] {
            assert!(matches!(text.parse::<SortKey>(), Err(Error::BadCursor)), "{text}");
        }
    }
}
