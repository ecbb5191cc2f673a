//! The routes that need the full token.

pub fn routes() -> axum::Router<super::Api> {
    axum::Router::new()
}
