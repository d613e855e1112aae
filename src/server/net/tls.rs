//! The certificate and key of the listeners that speak TLS.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;

use crate::disk::crypto;
use crate::model::{IoContext, Result};
use crate::server::Protocol;
use crate::wire::certificates;

/// The `[tls]` table of the configuration.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    /// The server's certificate, and then those that lead to its root.
    pub certificate: PathBuf,
    /// Its private key.
    pub key: PathBuf,
    /// The listeners that speak only TLS.
    pub listeners: Vec<Protocol>,
}

impl TlsSettings {
    pub(crate) fn load(&self) -> Result<Arc<ServerConfig>> {
        let key =
            PrivateKeyDer::from_pem_file(&self.key).map_err(io::Error::other).during("read a key from", &self.key)?;
        let config = ServerConfig::builder_with_provider(crypto().into()).with_safe_default_protocol_versions();
        let chain = certificates(&self.certificate)?;
        let config = config.and_then(|config| config.with_no_client_auth().with_single_cert(chain, key));
        config.map(Arc::new).map_err(io::Error::other).during("use this key with its certificate", &self.key)
    }
}
