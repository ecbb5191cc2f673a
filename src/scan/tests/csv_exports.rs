//! A log store's CSV export, with a row for each line of an envelope.

use super::shippers::{
    ProgramLine, assert_both_writers_are_joined, program_lines, two_writers_in_both_orders,
};
use super::*;
use crate::scan::limits::CSV_ROW_BYTES;

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

type RowForm = fn(&ProgramLine) -> String;

/// Each header, with the form of its rows.
pub const CSV_FORMS: [(&str, RowForm); 8] = [
    ("timestamp,message,logStreamName", |it| format!("{},{},{}", it.millis(), quoted(&it.text), it.writer)),
    ("@timestamp,@message,@logStream", |it| {
        format!("{},{},{}", it.time().replace('T', " ").replace('Z', ""), quoted(&it.text), it.writer)
    }),
    ("\u{feff}\"Date\",\"Host\",\"Content\"\r", |it| {
        [it.time(), it.writer.clone(), it.text.clone()].map(|cell| quoted(&cell)).join(",") + "\r"
    }),
    ("\"_raw\",\"_time\",host,punct", |it| format!("{},{},{},{{", quoted(&it.text), it.time(), it.writer)),
    ("labels;Time;Line;tsNs", |it| {
        let labels = json!({"pod": it.writer, "detected_level": it.text.contains("error")});
        format!("{};1.3.2026;{};{}", quoted(&labels.to_string()), quoted(&it.text), it.nanos())
    }),
    ("sep=;\r\ntime;host;message", |it| format!("{};{};{}", it.time(), it.writer, quoted(&it.text))),
    ("time\thost\tmessage", |it| format!("{}\t{}\t{}", it.time(), it.writer, it.text)),
    ("time,host,message", |it| format!("{},{},{}", it.time(), it.writer, it.text)),
];

pub fn csv_export((header, row): (&str, RowForm), lines: &[ProgramLine]) -> String {
    let rows: String = lines.iter().map(|line| row(line) + "\n").collect();
    format!("{header}\n{rows}")
}

#[test]
fn the_rows_of_interleaved_writers_are_joined_in_every_form_and_order() {
    for lines in two_writers_in_both_orders() {
        for form in CSV_FORMS {
            assert_both_writers_are_joined(form.0, csv_export(form, &lines));
        }
    }
}

#[test]
fn the_header_is_remembered_across_a_restart() {
    let log = csv_export(CSV_FORMS[0], &program_lines(&[indented("A") + &indented("B")]));
    let cut = log.rfind("log_id").unwrap();
    let mut first = scanner();
    feed(&mut first, &log[..cut]);
    let resume_point: ResumePoint = serde_json::from_value(json!(first.resume_point())).unwrap();
    assert!(resume_point.offset as usize > log.len() / 2);

    let mut second = Scanner::resume(Options::default(), prefilter(false), &resume_point);
    assert!(
        without_locations(feed(&mut second, &log[resume_point.offset as usize..])).contains(&object("B"))
    );
}

#[test]
fn what_is_not_one_whole_row_is_still_read() {
    let long = format!("{}{}", "x".repeat(CSV_ROW_BYTES), compact("A"));
    for rest in [
        format!("1,a,{}\n", quoted(&indented("A"))),
        format!("1,a,{}", indented("A")),
        format!("1,a,{}\n", quoted(&long)),
        format!("1,{},failed\n", quoted(&compact("A"))),
        compact("A"),
    ] {
        let found = scan(format!("time,response,message\n{rest}"));
        assert_eq!(found.iter().filter(|it| **it == object("A")).count(), 1, "{rest}");
    }
}
