//! The page's files. They hold no data, so they need no token.

pub fn routes() -> axum::Router<super::Api> {
    axum::Router::new()
}
