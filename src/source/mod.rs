//! Where bytes come from.

pub mod exec_batch;
pub mod file;
pub mod http;
pub mod otlp;
pub mod spool;
pub mod stdin;
pub mod tap;

use std::path::PathBuf;

use tokio_util::sync::CancellationToken;

use crate::health::Health;
use crate::model::Name;
use crate::pipeline::LiveEngine;
use crate::scan;
use crate::store::Reader;
use crate::writer::Writer;

/// How one source's bytes are to be read and checked.
#[derive(Clone, Debug, Default)]
pub struct SourceOptions {
    /// Names that the rules know. Empty for an unbound source.
    pub contracts: Vec<Name>,
    pub service: Option<String>,
    pub scan: scan::Options,
}

/// What every source works with.
#[derive(Clone, Debug)]
pub struct SourceContext {
    pub engine: LiveEngine,
    pub writer: Writer,
    pub reader: Reader,
    pub health: Health,
    /// Never followed, whatever a pattern matches.
    pub data_dir: PathBuf,
    /// Asks a source to read to the end of what exists, commit and return.
    pub stop: CancellationToken,
}
