//! Imported contracts against Python's jsonschema. `agreement.py` does the comparison, and takes any documents.

use crate::support::peer::peer;
use crate::support::sandbox::ERRD;
use crate::support::{Outcome, Sandbox, project_file};

fn python(script: &str, arguments: &[String]) -> Outcome {
    let script = project_file(&format!("tests/peers/import/{script}"));
    Outcome::of(peer("python").arg("-B").arg(script).args(arguments)).exits(0)
}

#[test]
fn imported_contracts_agree_with_a_json_schema_validator() {
    let sandbox = Sandbox::new();
    sandbox.write("fastapi.json", python("fastapi_app.py", &[]).stdout);
    let own = ["shop.yaml", "payments.json", "jobs.yaml", "split/openapi.yaml", "split/schemas/error.json"];
    let mut arguments = vec![ERRD.into(), sandbox.path("fastapi.json").display().to_string()];
    arguments.extend(own.map(|name| project_file(&format!("tests/fixtures/api-documents/{name}"))));

    let results = python("agreement.py", &arguments).json_lines();
    assert_eq!(results.len(), 2 * (1 + own.len()));
    // FastAPI's own 422 schema requires nothing, so in a log nearly any object is valid under its document.
    for counts in results.iter().filter(|counts| counts["as"] == "response") {
        assert!(counts["valid"].as_u64() > Some(100) && counts["invalid"].as_u64() > Some(100), "{counts}");
    }
}
