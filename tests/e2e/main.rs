//! Tests against the real binary.

#[path = "../support/mod.rs"]
mod support;

mod alerts;
mod authoring;
mod checking;
mod commands;
mod exec;
mod fleet;
mod following;
mod framing;
mod imports;
mod manual;
mod metrics;
mod network;
mod on_call;
mod otlp_export;
mod store;
mod vendors;
