//! Envelopes from the network: HTTP, OTLP and the tap, with their access control and limits.

mod access;
mod client;
mod descriptors;
mod envelopes;
mod limits;
mod loki;
mod openapi;
mod otlp;
mod queries;
mod tap;
mod tap_http2;
