//! Keeps what stands around an envelope: the ids, version and tags of the log record that encloses it.
//!
//! ```text
//! {"level":"error","req":{"id":"r1"},"err":ENVELOPE,"version":"1.4"}
//! ```
//!
//! Here the record gets the request id `r1`, after the envelope's own, and `context.version`. A log record is read
//! only after it has given a record, so other lines and bare envelopes cost nothing.
//!
//! A value never replaces one that the record has. So what the source knows comes first, and then the innermost
//! log record.
//!
//! | Module | Job |
//! | --- | --- |
//! | `keys` | The table of the usual keys |
//! | `options` | What more a source keeps |
//! | `fields`, `logfmt` | Find those keys in a JSON object, and in a line of `key=value` pairs |
//! | `attach` | Redacts the values and adds them to records |
//! | `before` | Does the same for the lines before an error |

mod attach;
mod before;
mod fields;
mod keys;
mod limits;
mod logfmt;
mod options;

pub use attach::OriginCache;
pub use options::ContextOptions;
