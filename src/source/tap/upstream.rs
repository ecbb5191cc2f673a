//! The one server that a tap forwards to.

use hyper::body::Incoming;
use hyper::http::uri::{Authority, Scheme};
use hyper::{Request, Response, Uri, Version, header};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::{Client, Error};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::{ClientConfig, RootCertStore};

use super::limits;

type Pool = Client<HttpsConnector<HttpConnector>, Incoming>;

#[derive(Debug)]
pub struct Upstream {
    scheme: Scheme,
    authority: Authority,
    /// The prefix for each request's path. It has no trailing slash.
    base_path: String,
    http1: Pool,
    http2: Pool,
}

impl Upstream {
    /// Needs no runtime. An HTTPS upstream is checked against the system's certificates, or `SSL_CERT_FILE`.
    pub fn new(url: &reqwest::Url) -> Result<Self, String> {
        if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
            return Err("a tap's upstream takes no credentials or query; write it as http://host:port".into());
        }
        let authority =
            url.authority().parse().map_err(|error| format!("a tap's upstream has an {error}"))?;
        let scheme = if url.scheme() == "https" { Scheme::HTTPS } else { Scheme::HTTP };
        let mut roots = RootCertStore::empty();
        if scheme == Scheme::HTTPS {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            if roots.is_empty() {
                return Err(format!("no CA certificate to check {authority} against; set SSL_CERT_FILE"));
            }
        }
        let tls = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .map_err(|error| format!("cannot set up TLS: {error}"))?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let base_path = url.path().trim_end_matches('/').into();
        Ok(Self { scheme, authority, base_path, http1: pool(tls.clone(), false), http2: pool(tls, true) })
    }

    /// The upstream URI for a request, or `None` if its target is not a path. Only the path and query are
    /// used, so a request cannot name another server.
    pub fn uri_for(&self, original: &Uri) -> Option<Uri> {
        let path = match (original.path(), original.query()) {
            ("*", _) => "*".to_owned(),
            (path, _) if !path.starts_with('/') => return None,
            (path, None) => format!("{}{path}", self.base_path),
            (path, Some(query)) => format!("{}{path}?{query}", self.base_path),
        };
        let uri = Uri::builder().scheme(self.scheme.clone()).authority(self.authority.clone());
        uri.path_and_query(path).build().ok()
    }

    /// Sends the request in the client's HTTP version, so that the upstream sees what it would without the
    /// tap.
    pub async fn send(&self, mut request: Request<Incoming>) -> Result<Response<Incoming>, Error> {
        if self.scheme == Scheme::HTTPS {
            // The client's `Host` names the tap, but an HTTPS server expects the name in its certificate.
            // Without the header, hyper fills in the upstream's name.
            request.headers_mut().remove(header::HOST);
        }
        if request.version() == Version::HTTP_2 {
            return self.http2.request(request).await;
        }
        *request.version_mut() = Version::HTTP_11;
        self.http1.request(request).await
    }
}

impl std::fmt::Display for Upstream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}://{}", self.scheme, self.authority)
    }
}

fn pool(mut tls: ClientConfig, is_http2: bool) -> Pool {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(limits::CONNECT_TIMEOUT));
    tls.alpn_protocols = vec![if is_http2 { b"h2".into() } else { b"http/1.1".into() }];
    Client::builder(TokioExecutor::new())
        .http2_only(is_http2)
        .http1_preserve_header_case(true)
        .http1_max_headers(limits::HEADERS)
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(limits::UPSTREAM_IDLE_TIMEOUT)
        .build(HttpsConnector::from((tcp, tls)))
}
