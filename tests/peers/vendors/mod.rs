//! Real SDKs call a mock that answers with an error, and errd reads what they print, with no flags.

use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde_json::{Value, json};

use crate::support::mock::Mock;
use crate::support::peer::{peer, peers_dir};
use crate::support::{Outcome, Sandbox, project_file};

/// One SDK, the answer that it gets, and the record that its output must give.
struct VendorCase {
    /// The SDK's name in the script, which is also the contract's.
    name: &'static str,
    status: u16,
    /// The header with the request id, and that id.
    id_header: (&'static str, &'static str),
    body: Value,
    subtype: &'static str,
    /// Whether the SDK prints the request id.
    prints_id: bool,
}

impl VendorCase {
    /// Requires exactly one record from each way of printing the error.
    fn check(&self, program: &str, script: &str, styles: &[&str]) {
        let status = StatusCode::from_u16(self.status).unwrap();
        let answer = (status, [("content-type", "application/json"), self.id_header], self.body.to_string());
        let mock = Mock::start(move |_, _| Some(answer.clone().into_response()));
        for (earlier_calls, style) in styles.iter().enumerate() {
            let sandbox = Sandbox::new();
            let mut caller = peer(program);
            caller.args([
                &project_file(&format!("tests/peers/vendors/{script}")),
                self.name,
                style,
                &mock.url,
            ]);
            // With no variables and an empty home, an SDK finds no proxy, key or endpoint of the user's.
            caller.env_clear();
            caller.env("PATH", std::env::var_os("PATH").unwrap());
            caller.env("NODE_PATH", peers_dir().join("node_modules"));
            caller.env("HOME", sandbox.root());
            caller.env("AWS_EC2_METADATA_DISABLED", "true");
            let printed = Outcome::of(&mut caller).stderr;
            assert_eq!(mock.requests().len(), earlier_calls + 1, "{style}:\n{printed}");

            let records =
                sandbox.errd_with_input(&["check", "--format", "json"], &printed).exits(0).json_lines();
            let summary =
                |record: &Value| json!([record["contract"], record["subtype"], record["request_ids"]]);
            let ids = if self.prints_id { json!([self.id_header.1]) } else { json!([]) };
            let found: Vec<Value> = records.iter().map(summary).collect();
            assert_eq!(found, [json!([self.name, self.subtype, ids])], "{style}:\n{printed}");
        }
    }
}

const NODE_STYLES: [&str; 5] = ["console", "colours", "cause", "json", "uncaught"];

#[test]
fn openai_in_python() {
    let error = json!({"message": "The prompt's too long.", "type": "invalid_request_error", "param": "messages",
                       "code": "context_length_exceeded"});
    let case = VendorCase {
        name: "openai",
        status: 400,
        id_header: ("x-request-id", "req_0123456789abcdef0123456789abcdef"),
        body: json!({"error": error}),
        subtype: "context_length_exceeded",
        prints_id: false,
    };
    case.check("python3", "call.py", &["message", "traceback", "json", "pprint", "uncaught"]);
}

#[test]
fn slack_in_python() {
    let case = VendorCase {
        name: "slack",
        status: 200,
        id_header: ("x-slack-req-id", "0123456789abcdef0123456789abcdef"),
        body: json!({"ok": false, "error": "not_in_channel", "warning": "missing_charset"}),
        subtype: "not_in_channel",
        prints_id: false,
    };
    case.check("python3", "call.py", &["message", "traceback", "json", "pprint"]);
}

#[test]
fn aws_in_python() {
    let case = VendorCase {
        name: "aws",
        status: 400,
        id_header: ("x-amzn-requestid", "01234567-89ab-cdef-0123-456789abcdef"),
        body: json!({"__type": "com.amazonaws.dynamodb.v20120810#ResourceNotFoundException", "message": "No table."}),
        subtype: "ResourceNotFoundException",
        prints_id: false,
    };
    case.check("python3", "call.py", &["message", "traceback", "json"]);
}

#[test]
fn anthropic_in_node() {
    let id = "req_011CAbCdEfGhJkMnPqRsTuVw";
    let case = VendorCase {
        name: "anthropic",
        status: 529,
        id_header: ("request-id", id),
        body: json!({"type": "error", "error": {"type": "overloaded_error", "message": "Busy."}, "request_id": id}),
        subtype: "overloaded_error",
        prints_id: true,
    };
    // As a cause, the error is one level deeper, so Node prints its inner `error` as `[Object]`.
    case.check("node", "call.cjs", &NODE_STYLES);
}

#[test]
fn stripe_in_node() {
    let case = VendorCase {
        name: "stripe",
        status: 402,
        id_header: ("request-id", "req_AbCdEfGhJkMn12"),
        body: json!({"error": {"type": "card_error", "code": "expired_card", "message": "The card has expired."}}),
        subtype: "expired_card",
        prints_id: true,
    };
    case.check("node", "call.cjs", &NODE_STYLES);
}
