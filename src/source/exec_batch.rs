//! The format in which `errd exec` sends its checked and redacted records to the daemon.
//!
//! A batch is uploaded over HTTP, or written to the spool if the upload fails. An upload that timed out may
//! still have been stored, so both paths use the same bytes and the same idempotency key, and the daemon
//! stores the batch only once.
//!
//! While its records wait for the exit code, `errd exec` leaves a *held* copy of the batch, in case it is killed.
//! The copy has the batch's key, so only one of the two is ever stored.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::model::Record;
use crate::pipeline::{Checker, Engine, Output};
use crate::writer::{Batch, IdempotencyKey};

pub const SOURCE: &str = "exec";

#[derive(Debug, Serialize, Deserialize)]
struct ExecBatchBody<Records> {
    records: Records,
    /// Counts by the name of the `FaultKind`. The daemon ignores a name that it does not know.
    #[serde(default)]
    faults: BTreeMap<String, u32>,
}

/// The upload of a held copy. It has no `records` member, so a daemon that knows no held copies refuses it,
/// and does not store it as the final batch.
#[derive(Serialize, Deserialize)]
struct HeldUpload<'a> {
    #[serde(borrow)]
    held: &'a RawValue,
}

/// An encoded batch, with its idempotency key.
#[derive(Debug)]
pub struct ExecBatch {
    pub key: String,
    pub body: Vec<u8>,
}

/// The daemon's response to an upload. `errd exec` requires it, because a bare 200 could come from any
/// program that happens to listen on the port.
#[derive(Debug, Serialize, Deserialize)]
pub struct ExecReceipt {
    pub accepted: usize,
}

impl ExecBatch {
    pub fn new(key: String, output: &Output) -> serde_json::Result<Self> {
        let mut faults = BTreeMap::new();
        for (kind, count) in output.faults.seen() {
            faults.insert(kind.to_string(), count.try_into().unwrap_or(u32::MAX));
        }
        let body = serde_json::to_vec(&ExecBatchBody { records: &output.records, faults })?;
        Ok(Self { key, body })
    }

    /// The body with which to upload this batch as a held copy.
    pub fn held_upload(&self) -> serde_json::Result<Vec<u8>> {
        serde_json::to_vec(&HeldUpload { held: serde_json::from_slice(&self.body)? })
    }
}

/// The batch inside an upload, if the upload is a held copy.
pub fn held_in(upload: &[u8]) -> Option<&[u8]> {
    let HeldUpload { held } = serde_json::from_slice(upload).ok()?;
    Some(held.get().as_bytes())
}

/// Decodes a batch for the writer. The records are checked and redacted again, because the daemon's contracts
/// and secret patterns may differ from those of `errd exec`.
pub fn decode(key: &[u8], body: &[u8], engine: &Arc<Engine>) -> anyhow::Result<Batch> {
    let ExecBatchBody::<Vec<Record>> { records, faults } = serde_json::from_slice(body)?;
    let checker = Checker::new(engine, &[])?;
    let mut output = Output {
        records: records.into_iter().map(|record| recheck(&checker, record)).collect(),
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

/// A command's record has a status only from `--tag status`. That is the status which its log record names, and not
/// that of a response that carried the envelope, so the envelope is not checked against it.
fn recheck(checker: &Checker, mut record: Record) -> Record {
    let status = Arc::make_mut(&mut record.origin).status.take();
    let mut record = checker.recheck(record);
    Arc::make_mut(&mut record.origin).status = status;
    record
}
