//! The protobuf field numbers that errd reads, with one module for each OTLP message. Logs and traces use the
//! same numbers above the level of their items, so they share those modules.

pub mod request {
    pub const RESOURCES: u64 = 1;
}

/// `ResourceLogs` and `ResourceSpans`.
pub mod resource_items {
    pub const RESOURCE: u64 = 1;
    pub const SCOPES: u64 = 2;
}

pub mod resource {
    pub const ATTRIBUTES: u64 = 1;
}

/// `ScopeLogs` and `ScopeSpans`.
pub mod scope_items {
    pub const SCOPE: u64 = 1;
    pub const ITEMS: u64 = 2;
}

pub mod scope {
    pub const NAME: u64 = 1;
}

pub mod log {
    pub const TIME: u64 = 1;
    pub const BODY: u64 = 5;
    pub const ATTRIBUTES: u64 = 6;
    pub const TRACE_ID: u64 = 9;
    pub const OBSERVED_TIME: u64 = 11;
}

pub mod span {
    pub const TRACE_ID: u64 = 1;
    pub const START_TIME: u64 = 7;
    pub const END_TIME: u64 = 8;
    pub const ATTRIBUTES: u64 = 9;
    pub const EVENTS: u64 = 11;
    pub const STATUS: u64 = 15;
}

pub mod event {
    pub const TIME: u64 = 1;
    pub const ATTRIBUTES: u64 = 3;
}

pub mod status {
    pub const MESSAGE: u64 = 2;
}

pub mod key_value {
    pub const KEY: u64 = 1;
    pub const VALUE: u64 = 2;
}

pub mod any_value {
    pub const STRING: u64 = 1;
    pub const BOOL: u64 = 2;
    pub const INT: u64 = 3;
    pub const DOUBLE: u64 = 4;
    pub const ARRAY: u64 = 5;
    pub const MAP: u64 = 6;
    pub const BYTES: u64 = 7;
}

/// `ArrayValue` and `KeyValueList`.
pub mod list {
    pub const VALUES: u64 = 1;
}
