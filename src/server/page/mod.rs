//! Serves the web page's files, which are compiled into the binary. They hold no data, so they need no token.

use axum::Router;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use xxhash_rust::xxh3::xxh3_64;

/// The Content-Security-Policy. Only the page's own files may load or run, no string may be parsed as HTML,
/// and no other site may put the page in a frame.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const INDEX: &str = "index.html";

struct Asset {
    name: &'static str,
    text: &'static str,
}

macro_rules! assets {
    ($($name:literal,)*) => {
        &[$(Asset { name: $name, text: include_str!(concat!("assets/", $name)) }),*]
    };
}

const ASSETS: &[Asset] = assets![
    "api.js",
    "breakdowns.js",
    "chart.js",
    "dom.js",
    "download.js",
    "envelope.js",
    "feed.js",
    "filters.js",
    "frame.js",
    "freshness.js",
    "group.js",
    "icon.svg",
    "index.html",
    "issue.js",
    "json.js",
    "main.js",
    "numbers.js",
    "palette.js",
    "record.js",
    "route.js",
    "selection.js",
    "style.css",
    "time.js",
    "view-drift.js",
    "view-errors.js",
    "view-group.js",
    "view-issues.js",
    "view-lookup.js",
    "view-sources.js",
    "welcome.js",
    "widgets.js",
];

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let mut routes = Router::new();
    for asset in ASSETS {
        routes = routes.route(&asset.route(), get(async |request: HeaderMap| asset.respond(&request)));
    }
    routes
}

impl Asset {
    fn route(&self) -> String {
        if self.name == INDEX { "/".into() } else { format!("/page/{}", self.name) }
    }

    fn media_type(&self) -> &'static str {
        match self.name.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
        }
    }

    /// Responds with the file, or with 304 if the browser's copy is current. `no-cache` makes the browser
    /// check each time, so that an upgrade never mixes old files with new ones.
    fn respond(&self, request: &HeaderMap) -> Response {
        let etag = format!("\"{:016x}\"", xxh3_64(self.text.as_bytes()));
        let if_none_match = request.get(header::IF_NONE_MATCH).and_then(|tags| tags.to_str().ok());
        let headers = [
            (header::ETAG, etag.as_str()),
            (header::CACHE_CONTROL, "no-cache"),
            (header::CONTENT_TYPE, self.media_type()),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::REFERRER_POLICY, "same-origin"),
        ];
        if if_none_match.is_some_and(|tags| tags.contains(&etag)) {
            (StatusCode::NOT_MODIFIED, headers).into_response()
        } else {
            (headers, self.text).into_response()
        }
    }
}

#[cfg(test)]
mod tests {
    use axum::body::Body;
    use axum::http::Request;
    use tower::ServiceExt;

    use super::*;

    async fn fetch(route: &str, if_none_match: &str) -> Response {
        let request =
            Request::get(route).header(header::IF_NONE_MATCH, if_none_match).body(Body::empty()).unwrap();
        routes::<()>().oneshot(request).await.unwrap()
    }

    #[tokio::test]
    async fn each_file_comes_with_its_type_and_the_policy() {
        for (route, media_type) in [
            ("/?id=20261220100000AB12", "text/html; charset=utf-8"),
            ("/page/main.js", "text/javascript; charset=utf-8"),
            ("/page/style.css", "text/css; charset=utf-8"),
            ("/page/icon.svg", "image/svg+xml"),
        ] {
            let response = fetch(route, "").await;
            assert_eq!(response.status(), StatusCode::OK, "{route}");
            assert_eq!(response.headers()[header::CONTENT_TYPE], media_type);
            let policy = response.headers()[header::CONTENT_SECURITY_POLICY].to_str().unwrap();
            let directives: Vec<_> = policy.split("; ").collect();
            for needed in
                ["default-src 'none'", "frame-ancestors 'none'", "require-trusted-types-for 'script'"]
            {
                assert!(directives.contains(&needed), "{policy}");
            }
            let mut sources = directives.iter().flat_map(|directive| directive.split(' ').skip(1));
            assert!(sources.all(|source| ["'none'", "'self'", "'script'"].contains(&source)), "{policy}");
        }
    }

    #[tokio::test]
    async fn only_a_matching_etag_gets_a_304() {
        let first = fetch("/page/main.js", "").await;
        assert_eq!(first.headers()[header::CACHE_CONTROL], "no-cache");
        let weak_etag = format!("W/{}", first.headers()[header::ETAG].to_str().unwrap());
        assert_eq!(fetch("/page/main.js", &weak_etag).await.status(), StatusCode::NOT_MODIFIED);
        assert_eq!(fetch("/page/api.js", &weak_etag).await.status(), StatusCode::OK);
    }

    #[tokio::test]
    async fn every_file_that_the_page_names_is_served() {
        let names =
            regex::Regex::new(r#"(?m)(?:^import [^;]* from "\./|(?:src|href)="page/)([^"]+)""#).unwrap();
        let named: Vec<_> = ASSETS.iter().flat_map(|asset| names.captures_iter(asset.text)).collect();
        for name in &named {
            assert_eq!(
                fetch(&format!("/page/{}", &name[1]), "").await.status(),
                StatusCode::OK,
                "{}",
                &name[1]
            );
        }
        for asset in ASSETS.iter().filter(|asset| asset.name != INDEX) {
            assert!(named.iter().any(|name| &name[1] == asset.name), "nothing uses {}", asset.name);
        }
    }
}
