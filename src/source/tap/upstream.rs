//! The one server that a tap forwards to.

use hyper::header::{self, HeaderValue};
use hyper::http::uri::{Authority, PathAndQuery, Scheme};
use hyper::{Request, Uri, Version};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioIo;
use rustls::{ClientConfig, RootCertStore};
use tower::ServiceExt;

use super::limits;
use crate::source::http::SharedStream;

type Connector = HttpsConnector<HttpConnector>;

#[derive(Debug)]
pub struct Upstream {
    scheme: Scheme,
    authority: Authority,
    /// The prefix for each request's path. It has no trailing slash.
    base_path: String,
    http1: Connector,
    http2: Connector,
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
        Ok(Self {
            scheme,
            authority,
            base_path,
            http1: connector(tls.clone(), "http/1.1"),
            http2: connector(tls, "h2"),
        })
    }

    /// Opens a connection. It goes to the configured address, whatever a request's target or `Host` says.
    pub async fn connect(&self, version: Version) -> anyhow::Result<SharedStream> {
        let connector = if version == Version::HTTP_2 { &self.http2 } else { &self.http1 };
        let stream = connector.clone().oneshot(self.to_string().parse::<Uri>()?).await;
        Ok(SharedStream::new(TokioIo::new(stream.map_err(anyhow::Error::from_boxed)?)))
    }

    /// Gives a client's request the target, the host and the version that it has towards the upstream. Returns
    /// `None` if its target is not a path.
    pub fn address<B>(&self, request: &mut Request<B>) -> Option<()> {
        let path = self.path_for(request.uri())?;
        let mut authority = request.uri().authority().cloned();
        if self.scheme == Scheme::HTTPS {
            // The client names the tap, but an HTTPS server expects the name in its certificate.
            authority = None;
            request.headers_mut().remove(header::HOST);
        }
        if request.version() == Version::HTTP_2 {
            let host = request.headers().get(header::HOST);
            let host = host.and_then(|host| Authority::try_from(host.as_bytes()).ok());
            let authority = authority.or(host).unwrap_or_else(|| self.authority.clone());
            let uri = Uri::builder().scheme(self.scheme.clone()).authority(authority);
            *request.uri_mut() = uri.path_and_query(path).build().ok()?;
        } else {
            let own_host = HeaderValue::from_str(self.authority.as_str()).ok()?;
            request.headers_mut().entry(header::HOST).or_insert(own_host);
            *request.uri_mut() = path.into();
            *request.version_mut() = Version::HTTP_11;
        }
        Some(())
    }

    fn path_for(&self, original: &Uri) -> Option<PathAndQuery> {
        let path = match (original.path(), original.query()) {
            ("*", _) => "*".to_owned(),
            (path, _) if !path.starts_with('/') => return None,
            (path, None) => format!("{}{path}", self.base_path),
            (path, Some(query)) => format!("{}{path}?{query}", self.base_path),
        };
        path.try_into().ok()
    }
}

impl std::fmt::Display for Upstream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}://{}", self.scheme, self.authority)
    }
}

fn connector(mut tls: ClientConfig, protocol: &str) -> Connector {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(limits::CONNECT_TIMEOUT));
    tls.alpn_protocols = vec![protocol.into()];
    HttpsConnector::from((tcp, tls))
}
