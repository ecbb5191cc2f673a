//! The tap with HTTP/2 clients.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use axum::body::{Body, Bytes};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::{TcpListener, TcpStream};

use super::tap::tap;
use crate::support::{Sandbox, WAIT_TIMEOUT};

/// `/endless` streams for ever. Any other path answers with the request's authority, and returns its `x-large`
/// header.
async fn respond(request: Request<Incoming>) -> Result<Response<Body>, Infallible> {
    if request.uri().path() == "/endless" {
        let chunks = futures_util::stream::repeat(Ok::<_, Infallible>(Bytes::from_static(&[7; 16_384])));
        return Ok(Response::new(Body::from_stream(chunks)));
    }
    let mut response = Response::new(Body::from(request.uri().authority().unwrap().to_string()));
    if let Some(large) = request.headers().get("x-large") {
        response.headers_mut().insert("x-large", large.clone());
    }
    Ok(response)
}

/// Returns the upstream's URL and its count of connections.
async fn start_upstream() -> (String, Arc<AtomicUsize>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let connections = Arc::new(AtomicUsize::new(0));
    let counter = connections.clone();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            counter.fetch_add(1, SeqCst);
            let mut builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
            builder.max_header_list_size(1 << 20);
            tokio::spawn(builder.serve_connection(TokioIo::new(stream), hyper::service::service_fn(respond)));
        }
    });
    (url, connections)
}

async fn connect(url: &str) -> SendRequest<Body> {
    let stream = TokioIo::new(TcpStream::connect(url.trim_start_matches("http://")).await.unwrap());
    let mut builder = Builder::new(TokioExecutor::new());
    builder.max_header_list_size(1 << 20).initial_stream_window_size(65_535);
    let (sender, connection) = builder.handshake(stream).await.unwrap();
    tokio::spawn(connection);
    sender
}

async fn get(client: &mut SendRequest<Body>, path: &str) -> Response<Incoming> {
    let request = Request::get(format!("http://shop.test{path}")).body(Body::empty()).unwrap();
    client.send_request(request).await.unwrap()
}

#[tokio::test]
async fn paused_streams_stall_no_other_client_and_no_other_stream() {
    let sandbox = Sandbox::new();
    let (upstream, connections) = start_upstream().await;
    let (_daemon, url) = tap(&sandbox, &upstream);
    let mut paused = Vec::new();
    for _ in 0..4 {
        let mut client = connect(&url).await;
        paused.push((get(&mut client, "/endless").await, get(&mut client, "/endless").await, client));
    }
    for client in [&mut connect(&url).await, &mut paused[0].2] {
        let mut body = get(client, "/endless").await.into_body();
        let mut received = 0;
        while received < 8 << 20 {
            let frame = tokio::time::timeout(WAIT_TIMEOUT, body.frame()).await.expect("the stream stalled");
            received += frame.unwrap().unwrap().into_data().unwrap().len();
        }
    }
    assert_eq!(connections.load(SeqCst), 5, "one for each client");
}

#[tokio::test]
async fn the_authority_and_large_headers_pass_unchanged() {
    let sandbox = Sandbox::new();
    let (upstream, _) = start_upstream().await;
    let (_daemon, url) = tap(&sandbox, &upstream);
    let large = "x".repeat(100_000);
    let request = Request::get("http://shop.test:81/").header("x-large", &large).body(Body::empty()).unwrap();
    let response = connect(&url).await.send_request(request).await.unwrap();
    assert!(response.headers()["x-large"] == large);
    assert_eq!(response.into_body().collect().await.unwrap().to_bytes(), "shop.test:81");
}
