//! An HTTP server on loopback that records its requests and answers as a test scripts it.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde_json::Value;

#[derive(Clone, Debug)]
pub struct Request {
    pub at: Instant,
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Request {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }
}

/// An answer; `None` leaves the request hanging.
pub type Reply = Option<Response>;

pub fn reply(status: u16, body: &str) -> Reply {
    Some((StatusCode::from_u16(status).unwrap(), body.to_owned()).into_response())
}

pub struct Mock {
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
    _runtime: tokio::runtime::Runtime,
}

impl Mock {
    /// Answers everything with 200 `ok`.
    pub fn accepting() -> Self {
        Self::start(|_, _| reply(200, "ok"))
    }

    /// `script` gets each request with its number, from 0.
    pub fn start(script: impl Fn(usize, &Request) -> Reply + Send + Sync + 'static) -> Self {
        let requests = Arc::new(Mutex::new(Vec::new()));
        let seen = requests.clone();
        let script = Arc::new(script);
        let handle = move |uri: Uri, headers: HeaderMap, body: Bytes| {
            let request = Request { at: Instant::now(), uri, headers, body };
            let mut seen = seen.lock().unwrap();
            let reply = script(seen.len(), &request);
            seen.push(request);
            async move {
                match reply {
                    Some(response) => response,
                    None => std::future::pending().await,
                }
            }
        };
        let routes = axum::Router::new().fallback(handle).layer(axum::extract::DefaultBodyLimit::disable());
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        runtime.spawn(async { axum::serve(listener, routes).await });
        Self { url, requests, _runtime: runtime }
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn wait_for_requests(&self, count: usize) -> Vec<Request> {
        super::wait_for(&format!("{count} requests"), || {
            Some(self.requests()).filter(|all| all.len() >= count)
        })
    }
}
