//! Puts TLS in front of a mock.

use std::sync::Arc;

use rcgen::CertifiedKey;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

use super::Sandbox;
use super::mock::Mock;

pub struct TlsFront {
    pub url: String,
    _runtime: tokio::runtime::Runtime,
}

impl TlsFront {
    /// Writes its certificate to `ca.pem`. If `mutual`, it demands `client.pem` and `client.key`.
    pub fn start(mock: &Mock, sandbox: &Sandbox, mutual: bool) -> Self {
        let acceptor = TlsAcceptor::from(Arc::new(config(sandbox, mutual)));
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("https://{}", listener.local_addr().unwrap());
        let behind: std::net::SocketAddr = mock.url.trim_start_matches("http://").parse().unwrap();
        runtime.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let handshake = acceptor.accept(client);
                tokio::spawn(async move {
                    tokio::io::copy_bidirectional(
                        &mut handshake.await?,
                        &mut TcpStream::connect(behind).await?,
                    )
                    .await
                });
            }
        });
        Self { url, _runtime: runtime }
    }
}

fn config(sandbox: &Sandbox, mutual: bool) -> ServerConfig {
    let crypto = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let certified = || rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let (CertifiedKey { cert, signing_key }, client) = (certified(), certified());
    sandbox.write("ca.pem", cert.pem());
    sandbox.write("client.pem", client.cert.pem());
    sandbox.write("client.key", client.signing_key.serialize_pem());

    let mut clients = RootCertStore::empty();
    clients.add(client.cert.der().clone()).unwrap();
    let verifier = WebPkiClientVerifier::builder_with_provider(clients.into(), crypto.clone());
    let verifier = if mutual { verifier } else { verifier.allow_unauthenticated() };
    let builder = ServerConfig::builder_with_provider(crypto).with_safe_default_protocol_versions().unwrap();
    let builder = builder.with_client_cert_verifier(verifier.build().unwrap());
    let key = PrivatePkcs8KeyDer::from(signing_key.serialize_der());
    let mut config = builder.with_single_cert(vec![cert.der().clone()], key.into()).unwrap();
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    config
}
