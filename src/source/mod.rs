//! The sources: everything that reads input, runs it through a pipeline and sends the records to the writer.
//!
//! | Module | Input |
//! | --- | --- |
//! | `file`, `stdin` | Log files, named pipes and standard input |
//! | `otlp` | OTLP logs and traces |
//! | `tap` | The error responses of a service that errd proxies |
//! | `exec_batch`, `spool` | The records of `errd exec`, uploaded or left on disk |
//! | `http` | No input of its own: the limits and helpers that the network sources share |

pub mod exec_batch;
pub mod file;
pub mod http;
pub mod otlp;
pub mod spool;
pub mod stdin;
pub mod tap;

use std::path::PathBuf;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use crate::contract::UnknownContract;
use crate::health::Health;
use crate::model::Name;
use crate::pipeline::{Checker, ContextOptions, Engine, LiveEngine};
use crate::scan;
use crate::store::Reader;
use crate::writer::Writer;

/// How one source's bytes are to be read and checked.
#[derive(Clone, Debug, Default)]
pub struct SourceOptions {
    /// The contracts that this source is bound to, each of which the engine must know. If it is empty, the
    /// source is unbound and tries the default contracts.
    pub contracts: Vec<Name>,
    pub service: Option<String>,
    pub scan: scan::Options,
    pub context: ContextOptions,
}

impl SourceOptions {
    pub fn checker(&self, engine: &Arc<Engine>) -> Result<Checker, UnknownContract> {
        Ok(Checker::new(engine, &self.contracts)?.with_context(self.context.clone()))
    }
}

/// The shared handles that every source needs.
#[derive(Clone, Debug)]
pub struct SourceContext {
    pub engine: LiveEngine,
    pub writer: Writer,
    pub reader: Reader,
    pub health: Health,
    /// errd's own data directory. Files in it are never tailed, even if a pattern matches them.
    pub data_dir: PathBuf,
    /// Asks a source to read to the end of what exists, commit and return.
    pub stop: CancellationToken,
}
