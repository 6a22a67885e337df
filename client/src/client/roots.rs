//! The certificate authorities that a client trusts for `https`.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use ureq::tls::{self, Certificate, PemItem, RootCerts, TlsConfig};

use vers_files::text::{self, FileError};

/// They are read when the first `https` client is made.
static SYSTEM: LazyLock<Vec<Certificate<'static>>> = LazyLock::new(|| {
    let found = rustls_native_certs::load_native_certs().certs;
    found.iter().map(|der| Certificate::from_der(der).to_owned()).collect()
});

/// The system's roots, and any that a user adds.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Roots {
    added: Vec<Certificate<'static>>,
}

impl Roots {
    /// Adds the certificates of a PEM file.
    pub fn add_file(&mut self, path: &Path) -> Result<(), FileError> {
        let before = self.added.len();
        for item in tls::parse_pem(text::read(path, 16 << 20)?.as_bytes()) {
            if let PemItem::Certificate(found) =
                item.map_err(|error| FileError::new(path, error))?
            {
                self.added.push(found);
            }
        }
        if self.added.len() == before {
            return Err(FileError::new(
                path,
                "it holds no certificate in PEM, which begins with -----BEGIN CERTIFICATE-----",
            ));
        }
        Ok(())
    }

    #[allow(
        deprecated,
        reason = "libp2p builds ring already, and a second C library is not worth its post-quantum keys here"
    )]
    pub(super) fn config(&self, url: &str) -> TlsConfig {
        let is_secure = url.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("https:"));
        let system = if is_secure { &SYSTEM[..] } else { &[] };
        TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&[system, &self.added].concat()))
            .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .build()
    }
}
