//! Whom riffstore believes when it makes a TLS connection.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};

use crate::disk::crypto;
use crate::model::{Error, IoContext, Result};

/// Which certificates a client believes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trust {
    /// Those that the operating system does.
    System,
    /// Only those that lead to one in this PEM file.
    File(PathBuf),
}

/// What a client needs to check that it talks to `HOST:PORT`.
#[derive(Clone, Debug)]
pub(crate) struct Verifier {
    pub config: Arc<ClientConfig>,
    pub name: ServerName<'static>,
}

impl Verifier {
    pub fn new(address: &str, trust: &Trust) -> Result<Self> {
        let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
        let name = host.to_owned().try_into().map_err(|_| Error::invalid(format!("{host:?} is no host name")))?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match trust {
            Trust::System => rustls_native_certs::load_native_certs().certs,
            Trust::File(path) => certificates(path)?,
        });
        let config = ClientConfig::builder_with_provider(crypto().into()).with_safe_default_protocol_versions();
        let config = config.map_err(|error| Error::internal(error.to_string()))?;
        Ok(Self { config: Arc::new(config.with_root_certificates(roots).with_no_client_auth()), name })
    }
}

/// The certificates in a PEM file, which must have at least one.
pub(crate) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let read =
        CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>).map_err(io::Error::other);
    let some = |all: Vec<_>| if all.is_empty() { Err(io::Error::other("it has none in PEM form")) } else { Ok(all) };
    read.and_then(some).during("read certificates", path)
}
