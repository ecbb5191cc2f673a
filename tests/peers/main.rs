//! Tests against real peers. `scripts/peer-tests` installs them and runs these.

#[path = "../support/mod.rs"]
mod support;

mod alerting;
mod clickhouse;
mod clock;
mod collector;
mod deployment;
mod import;
mod logrotate;
mod loki;
mod package;
mod page;
mod sdks;
mod store;
mod vendors;
