//! errd finds error envelopes in logs and traffic, checks each against its producer's contract,
//! redacts it, stores it, counts it and alerts on drift.
//!
//! One record's way through, in the order in which modules may import each other:
//!
//! 1. A `source` reads bytes from a file, a pipe or the network.
//! 2. The `pipeline` turns them into records, with no I/O and no clock: `scan` finds each JSON object,
//!    `contract` matches and checks it, and `redact` masks its secrets.
//! 3. The `writer` gives it an id, lets `drift` group its findings, and commits both to the `store` along
//!    with the source's checkpoint.
//! 4. Each `export` reads the store behind its own cursor: alerts, OTLP, ClickHouse.
//! 5. The `server` and the `cli` answer questions through `lookup`.
//!
//! The binary is the interface; this library exists only to build it.

mod limits;

mod simd;

mod text;

mod model;

mod clock;

mod health;

mod json;

mod scan;

mod contract;

mod redact;

mod pipeline;

mod authoring;

mod drift;

mod store;

mod writer;

mod endpoint;

mod source;

mod export;

mod fleet;

mod lookup;

mod server;

mod client;

mod exec;

mod config;

mod daemon;

mod cli;

#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;

pub use cli::main;
