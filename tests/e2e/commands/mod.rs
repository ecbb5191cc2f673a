//! The commands as a new user meets them.

mod check;
mod config;
mod context;
mod explain;
mod issues;
mod main_job;
mod query;
mod reload;
mod shutdown;
mod terminal;
