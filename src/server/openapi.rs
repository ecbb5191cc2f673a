//! `/openapi.json`. It holds no data, so it needs no token.

use axum::http::header;
use axum::{Router, routing};

const DOCUMENT: &str = include_str!("openapi.json");

pub fn routes() -> Router<super::Api> {
    Router::new()
        .route("/openapi.json", routing::get(([(header::CONTENT_TYPE, "application/json")], DOCUMENT)))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};
    use strum::VariantArray;

    use crate::{drift, health, model};

    #[test]
    fn the_documents_enums_match_the_rust_enums() {
        let document: Value = serde_json::from_str(super::DOCUMENT).unwrap();
        for (schema, values) in [
            ("Verdict", json!(model::Verdict::VARIANTS)),
            ("Level", json!(model::Level::VARIANTS)),
            ("Rule", json!(model::Rule::VARIANTS)),
            ("GroupState", json!(drift::GroupState::VARIANTS)),
            ("SourceState", json!(health::SourceState::VARIANTS)),
        ] {
            assert_eq!(document["components"]["schemas"][schema]["enum"], values, "{schema}");
        }
        let fields: Vec<_> = model::Field::built_in().map(|field| field.to_string()).collect();
        assert_eq!(document["components"]["schemas"]["Field"]["examples"], json!(fields));
    }
}
