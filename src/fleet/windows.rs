//! Counts the fleet's records in windows of time.

use super::client::Wide;
use super::filter::values_expression;
use super::{Error, Fleet};
use crate::model::{Filter, TimeWindows, WindowCounts};

/// One series: its values, and then three lists with an entry for each range of windows that has records. They
/// hold the range's start, its end and the number of records.
type SeriesRow = (Vec<String>, Vec<Wide<usize>>, Vec<Wide<usize>>, Vec<Wide<i64>>);

impl Fleet {
    /// Adds the matching records to `counts`, whose windows take the place of the filter's time range.
    pub async fn count_in_windows(&self, filter: &Filter, counts: &mut WindowCounts) -> Result<(), Error> {
        let filter = counts.windows.applied_to(filter);
        // Few records have any one id, so they are fetched through the table `ids` and counted in errd.
        if filter.request_id.is_some() {
            let count_page = |records: Vec<_>| records.iter().for_each(|record| counts.add_record(record));
            return self.for_each_page(&filter, count_page).await;
        }
        let rows = self.client.select::<SeriesRow>(&self.windows_query(&filter, counts)).await?;
        let window_count = counts.windows.count;
        for (values, starts, ends, numbers) in rows {
            let Some(series) = counts.series_with(values) else { break };
            for ((Wide(start), Wide(end)), Wide(number)) in starts.into_iter().zip(ends).zip(numbers) {
                counts.add(&[series], &(start.min(window_count)..end.min(window_count)), number);
            }
        }
        Ok(())
    }

    fn windows_query(&self, filter: &Filter, counts: &WindowCounts) -> String {
        // This is `TimeWindows::containing`, for a time that is not before the first window.
        let TimeWindows { start, step, length, count } = counts.windows;
        let offset = format!("time_ns - toInt64({start})");
        let lead = step - length;
        let mut columns = vec![
            format!(
                "intDiv(greatest({offset} + toInt64({lead}), toInt64(0)), toInt64({step})) AS range_start"
            ),
            format!("least(intDiv({offset}, toInt64({step})) + 1, toInt64({count})) AS range_end"),
        ];
        let mut names = Vec::new();
        for (index, field) in counts.fields.iter().enumerate() {
            columns.push(format!("ifNull({}, '') AS value_{index}", values_expression(field)));
            names.push(format!("value_{index}"));
        }
        let names = names.join(", ");
        let (values, more_keys, grouping) = if names.is_empty() {
            ("emptyArrayString()".to_owned(), String::new(), String::new())
        } else {
            (format!("[{names}]"), format!(", {names}"), format!("GROUP BY {names}"))
        };
        let ranges = format!(
            "SELECT {}, count() AS n {} GROUP BY range_start, range_end{more_keys}",
            columns.join(", "),
            self.source_clause(filter),
        );
        // One series more than fit shows that there are too many.
        format!(
            "SELECT {values}, groupArray(range_start), groupArray(range_end), groupArray(n) FROM ({ranges}) \
             WHERE range_start < range_end {grouping} LIMIT {}",
            counts.most_series + 1,
        )
    }
}
