//! gzip, zstd, xz and bzip2 in every place that takes a log, and zip, which is refused.

use super::*;

/// The start of a zip archive.
const ZIP: &[u8] = b"PK\x03\x04\x14\0\0\0\x08\0";

/// The same text in each format, as two streams in a row.
fn archives(first: &str, second: &str) -> [(&'static str, Vec<u8>); 4] {
    let zstd = |text: &str| zstd::encode_all(text.as_bytes(), 1).unwrap();
    let xz = |text: &str| {
        let mut writer =
            lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
        writer.write_all(text.as_bytes()).unwrap();
        writer.finish().unwrap()
    };
    let bzip2 = |text: &str| {
        let mut writer = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
        writer.write_all(text.as_bytes()).unwrap();
        writer.finish().unwrap()
    };
    [
        ("app.log.gz", [gzip(first), gzip(second)].concat()),
        ("app.log.zst", [zstd(first), zstd(second)].concat()),
        ("app.log.xz", [xz(first), xz(second)].concat()),
        ("app.log.bz2", [bzip2(first), bzip2(second)].concat()),
    ]
}

#[test]
fn each_format_is_read_by_check_learn_and_run_from_a_file_and_from_standard_input() {
    for (name, bytes) in archives(&lines(0..1500), &lines(1500..1510)) {
        let sandbox = Sandbox::new();
        sandbox.write(name, &bytes);
        assert_eq!(sandbox.errd(&["check", "--format", "json", name]).exits(0).json_lines().len(), 1510);
        let piped = sandbox.errd_with_input(&["check", "--format", "json"], &bytes);
        assert_eq!(piped.exits(0).json_lines().len(), 1510);
        sandbox.errd(&["contract", "learn", name]).exits(0).prints("not_found");
        for _ in 0..2 {
            sandbox.errd(&["run", "--once", name]).exits(0);
        }
        assert_stored(&sandbox, 1510);

        let sandbox = Sandbox::new();
        sandbox.errd_with_input(&["run", "--once", "-"], &bytes).exits(0);
        assert_stored(&sandbox, 1510);
    }
}

#[test]
fn an_archive_that_is_cut_short_is_an_error_or_a_fault() {
    for (name, bytes) in archives(&lines(0..10), &lines(10..20)) {
        let sandbox = Sandbox::new();
        let cut = &bytes[..bytes.len() - 20];
        sandbox.write(name, cut);
        sandbox.errd(&["check", name]).exits(2).warns("damaged or cut short");
        sandbox.errd(&["run", "--once", name]).exits(0).warns("damaged or cut short");
        Sandbox::new().errd_with_input(&["run", "--once", "-"], cut).exits(0).warns("input fault");
    }
}

#[test]
fn zip_is_refused_by_name_with_the_command_that_unpacks_it() {
    let sandbox = Sandbox::new();
    sandbox.write("logs/export.zip", ZIP);
    sandbox.write("logs/app.log", lines(0..1));
    sandbox
        .errd(&["check", "logs/export.zip"])
        .exits(2)
        .warns("zip archive")
        .warns("unzip -p logs/export.zip");
    sandbox.errd_with_input(&["check"], ZIP).exits(2).warns("unzip -p FILE");
    Sandbox::new().errd_with_input(&["run", "--once", "-"], ZIP).exits(2).warns("zip archive");

    let daemon = sandbox.run(&["logs"]);
    let status = wait_for_source(&daemon, "logs/export.zip", |source| source["state"] == "unreadable");
    assert!(status["detail"].as_str().unwrap().contains("unzip -p"));
    stop_and_assert_stored(&sandbox, daemon, 1);
}
