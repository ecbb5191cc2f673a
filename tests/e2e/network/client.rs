//! Low-level clients, for requests that an ordinary HTTP client would not send and details that it would
//! hide.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use axum::body::Bytes;

use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use reqwest::blocking::Response;
use serde_json::Value;

use crate::support::{Daemon, WAIT_TIMEOUT, gzip, wait_for};

pub const MIB: usize = 1024 * 1024;

/// A small body that decompresses to a gigabyte.
pub fn gzip_bomb() -> Vec<u8> {
    gzip(vec![b' '; MIB]).repeat(1024)
}

/// Asserts that the response is a problem document with this status, and returns its detail.
#[track_caller]
pub fn problem(response: Response, status: u16) -> String {
    let actual_status = response.status();
    let media_type = response.headers()["content-type"].clone();
    let document: Value = response.json().unwrap();
    assert_eq!(
        (actual_status.as_u16(), media_type.to_str().unwrap()),
        (status, "application/problem+json"),
        "{document}"
    );
    assert_eq!(document["status"], status);
    document["detail"].as_str().unwrap().into()
}

/// The URL that the daemon logged after these words.
pub fn logged_url(daemon: &Daemon, words: &str) -> String {
    wait_for(words, || Some(daemon.log().split_once(words)?.1.split_once([' ', '\n'])?.0.to_owned()))
}

pub fn peak_memory(daemon: &Daemon) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    let kib = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
    kib.parse::<usize>().unwrap() * 1024
}

/// One end of a TCP connection, on which the test reads and writes raw bytes.
pub struct RawConnection(BufReader<TcpStream>);

impl RawConnection {
    pub fn connect(url: &str) -> Self {
        Self::new(TcpStream::connect(url.trim_start_matches("http://")).unwrap())
    }

    pub fn new(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        Self(BufReader::new(stream))
    }

    #[track_caller]
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// Closes the sending side, as `nc` does at the end of its input.
    pub fn half_close(&mut self) -> &mut Self {
        self.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
        self
    }

    #[track_caller]
    pub fn read_through(&mut self, end: &str) -> String {
        let mut bytes = Vec::new();
        while !bytes.ends_with(end.as_bytes()) {
            let count = self.0.read_until(*end.as_bytes().last().unwrap(), &mut bytes).unwrap();
            assert!(count > 0, "closed before {end:?}, after {:?}", String::from_utf8_lossy(&bytes));
        }
        String::from_utf8_lossy(&bytes).into()
    }

    #[track_caller]
    pub fn head(&mut self) -> String {
        self.read_through("\r\n\r\n")
    }

    #[track_caller]
    pub fn rest(&mut self) -> String {
        let mut text = String::new();
        self.0.read_to_string(&mut text).unwrap();
        text
    }
}

pub const LOGS_SERVICE: &str = "/opentelemetry.proto.collector.logs.v1.LogsService/Export";
pub const TRACE_SERVICE: &str = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";

#[derive(Debug)]
pub struct GrpcResponse {
    pub code: u32,
    pub detail: String,
    pub message: Vec<u8>,
}

/// A unary call. The message counts as compressed if `headers` name a `grpc-encoding`.
pub fn grpc(url: &str, method: &str, headers: &[(&str, &str)], message: &[u8]) -> GrpcResponse {
    let is_compressed = headers.iter().any(|(name, _)| *name == "grpc-encoding");
    let frame = [&[is_compressed.into()][..], &(message.len() as u32).to_be_bytes(), message].concat();
    let request = hyper::Request::post(format!("{url}{method}")).header("content-type", "application/grpc");
    let request = headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
    let call = async {
        let client = Client::builder(TokioExecutor::new()).http2_only(true).build_http();
        let response = client.request(request.body(Full::new(Bytes::from(frame))).unwrap()).await.unwrap();
        let (parts, body) = response.into_parts();
        assert_eq!(
            (parts.status.as_u16(), parts.headers["content-type"].as_bytes()),
            (200, &b"application/grpc"[..])
        );
        let body = body.collect().await.unwrap();
        let status = body.trailers().unwrap_or(&parts.headers);
        GrpcResponse {
            code: status["grpc-status"].to_str().unwrap().parse().unwrap(),
            detail: status.get("grpc-message").map_or("", |detail| detail.to_str().unwrap()).into(),
            message: body.to_bytes().get(5..).unwrap_or_default().into(),
        }
    };
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(call)
}
