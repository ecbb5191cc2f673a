use std::io::Write;
use std::net::TcpStream;

use serde_json::json;

use crate::support::mock::Mock;
use crate::support::{Sandbox, free_address, http, log_ids};

#[test]
fn a_connection_that_never_ends_does_not_cost_what_is_held_in_memory() {
    let sandbox = Sandbox::new();
    let upstream = Mock::start(|_, _| None);
    let tap = free_address();
    sandbox.write("errd.toml", "shutdown_deadline = '1s'");
    let daemon = sandbox.run(&["--config", "errd.toml", "--tap", &format!("{tap}={}", upstream.url)]);
    let mut client = TcpStream::connect(tap).unwrap();
    client.write_all(b"GET / HTTP/1.1\r\nhost: localhost\r\n\r\n").unwrap();
    upstream.wait_for_requests(1);

    let fragment = r#"{"ok": false, "error": {"log_id": "A", "type": "api","#;
    let logs =
        json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [{"body": {"stringValue": fragment}}]}]}]});
    assert_eq!(http().post(format!("{}/v1/logs", daemon.url)).json(&logs).send().unwrap().status(), 200);
    assert!(daemon.stop().contains("closing connections that are still in use"));
    assert_eq!(log_ids(&sandbox.records(&["--verdict", "damaged"])), ["A"]);
}
