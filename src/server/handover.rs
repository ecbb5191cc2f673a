//! The route by which `errd exec` hands in its records.

pub fn routes() -> axum::Router<super::Api> {
    axum::Router::new()
}
