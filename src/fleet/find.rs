//! Finds records in the fleet: first their keys, which are small, then the few rows that are shown.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

use super::client::{Wide, unreadable};
use super::row::{self, STORED_COLUMNS};
use super::schema::{IDS, RECORDS};
use super::sql::literal;
use super::{Error, Fleet};
use crate::limits::PAGE_RECORDS;
use crate::model::{Filter, Page, Query, Record, RecordId};

const KEY_COLUMNS: &str = "received_ms, store, sequence";

/// A record's place in the fleet's order. Within one store it is the order of the sequence numbers, since
/// `received` never runs against them. As text it is a page's cursor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(from = "(Wide<i64>, Wide<u64>, Wide<u64>)")]
struct SortKey {
    received_ms: i64,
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
        let read = |[received_ms, store, sequence]: [&str; 3]| {
            Some(Self {
                received_ms: received_ms.parse().ok()?,
                store: store.parse().ok()?,
                sequence: sequence.parse().ok()?,
            })
        };
        Vec::from_iter(text.split('.')).try_into().ok().and_then(read).ok_or(Error::BadCursor)
    }
}

impl Fleet {
    /// Newest first. A page holds at most `limits::PAGE_RECORDS`, whatever the query's limit.
    pub async fn query(&self, query: &Query) -> Result<Page, Error> {
        let limit = query.limit.clamp(1, PAGE_RECORDS);
        let mut before = query.cursor.as_deref().map(SortKey::from_str).transpose()?;
        let mut records = Vec::new();
        // Resent rows, and rows that have the id but fail another filter, leave a round short.
        while records.len() <= limit {
            let wanted =
                if records.is_empty() && before.is_none() { limit + 1 } else { (limit + 1).max(100) };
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
        // Other records may carry this id as a request id.
        let own = format!("store = {} AND sequence = {}", id.instance.0, id.sequence);
        let keys = self.newest_keys(IDS.name, &format!("{} AND {own}", has_id(&id.to_string())), 1).await?;
        Ok(self.records(&keys).await?.pop())
    }

    /// The keys of the records that may match.
    async fn keys(
        &self,
        filter: &Filter,
        before: Option<SortKey>,
        limit: usize,
    ) -> Result<Vec<SortKey>, Error> {
        let (table, mut condition) = match &filter.request_id {
            Some(id) => (IDS.name, has_id(id)),
            None => (RECORDS.name, condition(filter)),
        };
        if let Some(key) = before {
            // The first comparison is the one that the primary index understands.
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

    /// Each record once, newest first. The keys are spelled out because not every release uses the primary
    /// index for a subquery.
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

/// A condition on `ids`. A record's own id is also found in capitals or with leading zeros.
fn has_id(id: &str) -> String {
    let hash = |id: &str| format!("id_hash = sipHash64({})", literal(id));
    match id.parse::<RecordId>().map(|own| own.to_string()) {
        Ok(own) if own != id => format!("({} OR {})", hash(id), hash(&own)),
        _ => hash(id),
    }
}

/// [`Filter::matches`] as a condition on `records`, but for the id, which goes through `ids`.
pub fn condition(filter: &Filter) -> String {
    let Filter {
        request_id: _,
        contract,
        category,
        subtype,
        code,
        service,
        verdict,
        rule,
        since,
        until,
        grep,
    } = filter;
    let name = |column: &str, wanted: &Option<String>| {
        wanted.as_deref().map(|wanted| format!("ifNull({column}, '') = {}", literal(wanted)))
    };
    // `lower` changes ASCII letters only.
    let text = |needle: &str| {
        let needle = literal(&needle.to_ascii_lowercase()).to_string();
        format!("(position(lower(message), {needle}) > 0 OR position(lower(envelope), {needle}) > 0)")
    };
    let parts = [
        name("contract", contract),
        name("category", category),
        name("subtype", subtype),
        name("code", code),
        name("service", service),
        verdict.map(|verdict| format!("verdict = '{verdict}'")),
        rule.map(|rule| format!("has(rules, '{rule}')")),
        since.map(|since| format!("time_ns >= {}", row::nanoseconds(since))),
        until.map(|until| format!("time_ns < {}", row::nanoseconds(until))),
        grep.as_deref().filter(|needle| !needle.is_empty()).map(text),
    ];
    parts.into_iter().flatten().reduce(|all, part| format!("{all} AND {part}")).unwrap_or_else(|| "1".into())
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
