//! Files that are still being written.

use super::{cri, verdicts};
use crate::support::{Sandbox, envelope, indented, line, log_ids};

#[test]
fn an_envelope_is_stored_at_its_closing_brace() {
    let sandbox = Sandbox::new();
    sandbox.write("indented.log", indented("A"));
    sandbox.write("no-newline.log", line("B").trim_end());
    sandbox.write("fragment.log", cri("stderr", 'P', line("C").trim_end()));
    let _daemon = sandbox.run(&["*.log"]);
    assert_eq!(log_ids(&sandbox.wait_for_records(3)), ["A", "B", "C"]);
}

#[test]
fn half_an_envelope_waits_for_the_rest_across_a_restart() {
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let prefixed =
        |text: String| text.lines().map(|line| format!("job-1 | {line}\njob-2 | tick\n")).collect::<String>();
    let wrapped = |text: String| text.lines().map(|line| cri("stderr", 'F', line)).collect::<String>();
    let text = || indented("A") + &indented("B");
    let logs: [Vec<u8>; 4] = [
        text().into(),
        utf16(format!("\u{feff}{}", text())),
        prefixed(text()).into(),
        wrapped(text()).into(),
    ];
    let cut = |log: &[u8]| (log.len() * 3 / 4) | 1;

    let sandbox = Sandbox::new();
    for (index, log) in logs.iter().enumerate() {
        sandbox.write(&format!("{index}.log"), &log[..cut(log)]);
    }
    sandbox.errd(&["run", "--once", "*.log"]).exits(0);
    assert_eq!(verdicts(&sandbox.records(&[])), ["A valid"; 4]);

    for (index, log) in logs.iter().enumerate() {
        sandbox.append(&format!("{index}.log"), &log[cut(log)..]);
    }
    sandbox.errd(&["run", "--once", "*.log"]).exits(0);
    assert_eq!(verdicts(&sandbox.records(&[])), [["B valid"; 4], ["A valid"; 4]].concat());
}

#[test]
fn an_oversize_line_is_counted_and_the_file_is_still_tailed() {
    let mut large = envelope("not_found", "A");
    large["error"]["message"] = "no such page ".repeat(8000).into();
    let sandbox = Sandbox::new();
    sandbox.write("app.log", format!("{large}\n{}", "x".repeat(20 << 20)));
    let daemon = sandbox.run(&["app.log"]);
    daemon.wait_for_log("over the size limit");
    sandbox.append("app.log", line("B"));
    assert_eq!(verdicts(&sandbox.wait_for_records(2)), ["B valid", "A valid"]);
    assert_eq!(daemon.metric("errd_input_faults_total", &[r#"kind="oversize""#]), Some(1.0));
}
