//! Records that `errd exec` checked and redacted, on their way into the daemon. The same bytes go over
//! HTTP and into the spool under the same key, so the two ways never both store them.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::Record;
use crate::pipeline::{Checker, Engine, Output};
use crate::writer::{Batch, IdempotencyKey};

pub const SOURCE: &str = "exec";

#[derive(Debug, Serialize, Deserialize)]
struct ExecBatchBody {
    records: Vec<Record>,
    #[serde(default)]
    faults: BTreeMap<String, u32>,
}

#[derive(Debug)]
pub struct Handover {
    pub key: String,
    pub body: Vec<u8>,
}

/// The daemon's answer. No other counts, since any program may have the port.
#[derive(Debug, Serialize, Deserialize)]
pub struct ExecReceipt {
    pub accepted: usize,
}

impl Handover {
    pub fn new(key: String, output: Output) -> serde_json::Result<Self> {
        let faults = output
            .faults
            .seen()
            .map(|(kind, count)| (kind.to_string(), count.try_into().unwrap_or(u32::MAX)));
        let body = serde_json::to_vec(&ExecBatchBody { faults: faults.collect(), records: output.records })?;
        Ok(Self { key, body })
    }
}

/// Checks the records again, since the daemon's contracts and secret patterns may differ from the sender's.
pub fn batch(key: &[u8], body: &[u8], engine: &Arc<Engine>) -> anyhow::Result<Batch> {
    let ExecBatchBody { records, faults } = serde_json::from_slice(body)?;
    let checker = Checker::new(engine, &[])?;
    let mut output = Output {
        records: records.into_iter().map(|record| checker.recheck(record)).collect(),
        ..Output::default()
    };
    for (kind, count) in faults {
        if let Ok(kind) = kind.parse() {
            output.faults.add(kind, count.into());
        }
    }
    Ok(Batch {
        source: SOURCE.into(),
        output,
        changes: Vec::new(),
        key: Some(IdempotencyKey::new(key, body)),
    })
}
