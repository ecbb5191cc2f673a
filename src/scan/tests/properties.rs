//! Seeded logs of every kind, whole and damaged, against the scanner's two guarantees.

use fastrand::Rng;

use super::csv_exports::{CSV_FORMS, csv_export};
use super::shippers::{EXPORT_FORMS, RECORD_FORMS, json_lines, program_lines};
use super::*;

const SEEDS: u64 = 600;

const NOISE: &[&str] = &[
    "{",
    "}",
    "[",
    "]",
    "\"",
    "\\",
    ",",
    ":",
    " ",
    "\n",
    "\r",
    "\0",
    "\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0",
    "\x1b[31m",
    "\x1b]",
    "\u{feff}",
    "{\"n\":1}\n",
    "{\"error\":",
    "{\"log\":\"",
    "text\n",
    "when calling\n",
    "12",
    "{\\",
    "{#0",
    "#011",
    "#012",
    "true",
    "a-1 | ",
    "'",
    "='",
    "{'",
    "{ e: ",
    "\"\"",
    "  type: 1,\n",
    "AError: m",
    "    at f:1 ",
    "+ ",
    "{a=\"b\"} ",
    "2026-03-01T12:00:00Z stderr P",
];

fn text(rng: &mut Rng) -> String {
    let part = |rng: &mut Rng| {
        let whole = match rng.u8(..9) {
            0 => literals::PYTHON.to_owned(),
            1 => literals::PPRINT.to_owned(),
            2 => literals::NODE.to_owned(),
            3..6 => compact("A") + "\n",
            _ => indented("B"),
        };
        let whole = match rng.u8(..16) {
            2 => format!("stderr={}\n", literals::single_quoted(&whole)),
            3 => literals::in_pieces(&whole) + "\n",
            4 => literals::csv_row(&whole),
            5 => literals::nginx_line(&whole),
            6 => interruptions::with_error_block(&whole, rng.choice(interruptions::ERROR_BLOCKS).unwrap()),
            7 => prefixed(&whole, |_| "2026-03-01T12:00:00Z {a=\"b\"} ".into()),
            0 => format!("level=ERROR stderr={}\n", json!(whole)),
            1 => format!("Mar  1 12:00:00 host app: {}\n", rsyslog_escaped(&whole)),
            _ => whole,
        };
        match rng.u8(..6) {
            0 => whole[..whole.floor_char_boundary(rng.usize(..whole.len()))].to_owned(),
            1 | 2 => (0..rng.u8(..8)).map(|_| NOISE[rng.usize(..NOISE.len())]).collect(),
            _ => whole,
        }
    };
    (0..rng.u8(1..4)).map(|_| part(rng)).collect()
}

fn two_writers(rng: &mut Rng) -> String {
    let is_syslog = rng.u8(..3) == 0;
    let prefix = |writer, line| match is_syslog {
        true => format!("<14>1 2026-03-01T12:00:00Z host app {writer} - [meta seq=\"{line}\"] "),
        false => format!("a-{writer} | 12:00:{line:02} "),
    };
    let [first, second] = [1, 2].map(|writer| prefixed(&text(rng), |line| prefix(writer, line)));
    interleaved(&first, &second)
}

/// Two streams in fragments, as a container runtime writes them.
fn wrapped(rng: &mut Rng, entry: fn(&str, &str) -> Vec<u8>) -> Vec<u8> {
    let texts = [two_writers(rng), text(rng)];
    let mut streams = [("stderr", texts[0].as_str()), ("stdout", texts[1].as_str())];
    let mut log = Vec::new();
    while streams.iter().any(|(_, rest)| !rest.is_empty()) {
        let (stream, rest) = &mut streams[rng.usize(..2)];
        let line = rest.split_inclusive('\n').next().unwrap_or("");
        let (fragment, after) = rest.split_at(line.ceil_char_boundary(rng.usize(..60)));
        *rest = after;
        log.extend(entry(stream, fragment));
    }
    log
}

/// Two writers' lines in the records of a log shipper, perhaps newest first, perhaps cut short.
fn shipped(rng: &mut Rng) -> Vec<u8> {
    let mut lines = program_lines(&[text(rng), text(rng)]);
    if rng.u8(..3) == 0 {
        lines.reverse();
    }
    let records: Vec<_> = lines.iter().map(RECORD_FORMS[rng.usize(..RECORD_FORMS.len())].1).collect();
    let export = EXPORT_FORMS[rng.usize(..EXPORT_FORMS.len())].1;
    let mut log = match rng.u8(..9) {
        6.. => csv_export(CSV_FORMS[rng.usize(..CSV_FORMS.len())], &lines),
        0 => json!(records).to_string(),
        1 => format!("{:#}\n", json!({"events": records})),
        2 => json_lines(&lines.chunks(rng.usize(1..20)).map(export).collect::<Vec<_>>()),
        3 => json_lines(&records).split_inclusive('\n').map(|line| docker("stdout", line)).collect(),
        _ => json_lines(&records),
    }
    .into_bytes();
    if rng.u8(..4) == 0 {
        log.truncate(rng.usize(..=log.len()));
    }
    log
}

fn section(rng: &mut Rng) -> Vec<u8> {
    let mut bytes = match rng.u8(..10) {
        8 | 9 => shipped(rng),
        0 => two_writers(rng).into_bytes(),
        5 => wrapped(rng, |stream, text| {
            let stream = if stream == "stdout" { "01O" } else { "01E" };
            let mark = if text.len() % 3 == 0 { '+' } else { ' ' };
            interruptions::gitlab(stream, mark, text.trim_end_matches('\n')).into_bytes()
        }),
        1 => wrapped(rng, |stream, text| {
            cri(stream, if text.ends_with('\n') { "F" } else { "P" }, text.trim_end_matches('\n'))
        }),
        2 => wrapped(rng, |stream, text| docker(stream, text).into_bytes()),
        3 => utf16(
            &format!("\u{feff}{}", text(rng)),
            if rng.bool() { u16::to_le_bytes } else { u16::to_be_bytes },
        ),
        4 => encoding_rs::GBK.encode(&text(rng)).0.into_owned(),
        _ => text(rng).into_bytes(),
    };
    if rng.u8(..4) == 0 {
        bytes.insert(rng.usize(..=bytes.len()), rng.u8(..));
    }
    bytes
}

struct Case {
    options: Options,
    prefilter: Arc<Prefilter>,
    input: Vec<u8>,
    /// Where the second file starts.
    rotation: usize,
}

impl Case {
    fn new(rng: &mut Rng) -> Self {
        let input: Vec<u8> = (0..rng.u8(1..4)).flat_map(|_| section(rng)).collect();
        let framing =
            [Framing::Plain, Framing::Cri, Framing::Docker].get(rng.usize(..20)).copied().unwrap_or_default();
        let encoding = ["gbk", "gbk", "utf-16le"].get(rng.usize(..12)).map(|label| label.parse().unwrap());
        let rotation = rng.usize(..=2 * input.len());
        let mut prefilter = Prefilter::new(Some(&["error", "type"]), rng.bool());
        // Only with phrases does the fast path search for hints, as it does in the daemon.
        if rng.bool() {
            prefilter = prefilter.with_phrases(&["when calling", "log_id"]);
        }
        prefilter.set_wants_records(rng.u8(..4) == 0);
        Self { options: Options { framing, encoding }, prefilter: Arc::new(prefilter), input, rotation }
    }

    fn scanner(&self, resume_point: &ResumePoint) -> Scanner {
        Scanner::resume(self.options, self.prefilter.clone(), resume_point)
    }

    /// Feeds `from..to`. As a tailer does, it switches to the second file only to read from it.
    fn feed(&self, scanner: &mut Scanner, from: usize, to: usize) -> ScanResults {
        if !(from..to).contains(&self.rotation) {
            return feed(scanner, &self.input[from..to]);
        }
        let mut results = feed(scanner, &self.input[from..self.rotation]);
        scanner.next_file(&mut collect_into(&mut results));
        results.extend(feed(scanner, &self.input[self.rotation..to]));
        results
    }

    fn finish(&self, mut scanner: Scanner, from: usize) -> ScanResults {
        let mut results = self.feed(&mut scanner, from, self.input.len());
        scanner.close(&mut collect_into(&mut results));
        results
    }
}

#[test]
fn what_is_found_by_each_byte_does_not_depend_on_the_chunks() {
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let case = Case::new(rng);
        let [mut coarse, mut fine] = [0; 2].map(|_| case.scanner(&ResumePoint::default()));
        let mut at = 0;
        while at < case.input.len() {
            let end = case.input.len().min(at + rng.usize(1..600));
            let by_bytes: ScanResults =
                (at..end).flat_map(|byte| case.feed(&mut fine, byte, byte + 1)).collect();
            assert_eq!(case.feed(&mut coarse, at, end), by_bytes, "seed {seed}");
            at = end;
        }
        assert_eq!(case.finish(coarse, at), case.finish(fine, at), "seed {seed}");
    }
}

#[test]
fn a_scanner_resumed_at_its_resume_point_goes_on_as_the_first_would() {
    let mut resumes_past_the_start = 0;
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let case = Case::new(rng);
        let cut = rng.usize(..=case.input.len());
        let mut first = case.scanner(&ResumePoint::default());
        case.feed(&mut first, 0, cut);

        let resume_point: ResumePoint = serde_json::from_value(json!(first.resume_point())).unwrap();
        let mut second = case.scanner(&resume_point);
        case.feed(&mut second, resume_point.offset as usize, cut);
        assert_eq!(second.resume_point(), resume_point, "seed {seed}");
        assert_eq!(case.finish(second, cut), case.finish(first, cut), "seed {seed}");
        resumes_past_the_start += u64::from(resume_point.offset > 0);
    }
    assert!(resumes_past_the_start > SEEDS / 3);
}
