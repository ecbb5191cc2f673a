//! Loads the server's TLS certificate and key.

use std::path::Path;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// Returns `None` if neither file is configured, which means that TLS is off.
pub fn load(cert_file: Option<&Path>, key_file: Option<&Path>) -> Result<Option<Arc<ServerConfig>>, String> {
    let (cert_file, key_file) = match (cert_file, key_file) {
        (None, None) => return Ok(None),
        (Some(cert_file), Some(key_file)) => (cert_file, key_file),
        _ => return Err("TLS needs both `tls_cert_file` and `tls_key_file`; set the other one too".into()),
    };
    let pem = read("tls_cert_file", cert_file)?;
    let chain = match CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>() {
        Ok(chain) if !chain.is_empty() => chain,
        _ => return Err(format!("{} holds no certificate; give a PEM file", cert_file.display())),
    };
    let key = PrivateKeyDer::from_pem_slice(&read("tls_key_file", key_file)?)
        .map_err(|_| format!("{} holds no private key; give an unencrypted PEM file", key_file.display()))?;

    let mut config =
        ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| {
                let cert_file = cert_file.display();
                let key_file = key_file.display();
                format!(
                    "cannot use {cert_file} with {key_file} ({error}); give a certificate and its own key"
                )
            })?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(Some(Arc::new(config)))
}

fn read(key: &str, path: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| format!("cannot read `{key}` {}: {error}", path.display()))
}
