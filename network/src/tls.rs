//! TLS 1.3 with raw Ed25519 public keys in place of certificates.

use std::sync::{Arc, OnceLock};

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme,
    client::{
        ResolvesClientCert, Resumption,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::CryptoProvider,
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::{
        AlwaysResolvesServerRawPublicKeys,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
    sign::CertifiedKey,
    version::TLS13,
};

use crate::{Closed, Identity, PeerKey, identity::key_in_spki};

pub(crate) const PROTOCOL: &str = "cuttlefish";
const SUPPORTED: &str = "ring supports TLS 1.3 and QUIC's initial cipher suite";

// rustls deprecates ring for lacking post-quantum key exchange. What travels here is public, and needs only integrity.
#[allow(deprecated)]
fn provider() -> Arc<CryptoProvider> {
    // The default is P-384, which would take milliseconds of every handshake.
    let kx_groups = vec![rustls::crypto::ring::kx_group::X25519];
    Arc::new(CryptoProvider { kx_groups, ..rustls::crypto::ring::default_provider() })
}

pub(crate) fn server(identity: &Identity) -> Arc<QuicServerConfig> {
    let mut config = rustls::ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])
        .expect(SUPPORTED)
        .with_client_cert_verifier(Arc::new(AnyKey))
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(identity.tls_key.clone())));
    config.alpn_protocols = vec![PROTOCOL.into()];
    config.send_tls13_tickets = 0;
    Arc::new(config.try_into().expect(SUPPORTED))
}

pub(crate) fn client(identity: Option<&Identity>, server: Arc<ExpectedKey>) -> Arc<QuicClientConfig> {
    let mut config = rustls::ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])
        .expect(SUPPORTED)
        .dangerous()
        .with_custom_certificate_verifier(server)
        .with_client_cert_resolver(Arc::new(OwnKey(identity.map(|identity| identity.tls_key.clone()))));
    config.alpn_protocols = vec![PROTOCOL.into()];
    config.enable_sni = false;
    config.resumption = Resumption::disabled();
    Arc::new(config.try_into().expect(SUPPORTED))
}

/// The key that the other side proved in a finished handshake.
pub(crate) fn proven_key(connection: &quinn::Connection) -> Option<PeerKey> {
    key_in_spki(connection.peer_identity()?.downcast_ref::<Vec<CertificateDer>>()?.first()?)
}

fn parse_key(spki: &[u8]) -> Result<PeerKey, Error> {
    key_in_spki(spki).ok_or(CertificateError::BadEncoding.into())
}

fn verify(message: &[u8], spki: &[u8], signed: &DigitallySignedStruct) -> Result<HandshakeSignatureValid, Error> {
    let key = ring::signature::UnparsedPublicKey::new(&ring::signature::ED25519, parse_key(spki)?);
    if signed.scheme == SignatureScheme::ED25519 && key.verify(message, signed.signature()).is_ok() {
        Ok(HandshakeSignatureValid::assertion())
    } else {
        Err(CertificateError::BadSignature.into())
    }
}

/// The methods that the two verifier traits have in common.
macro_rules! verify_with_raw_ed25519_keys {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            spki: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify(message, spki, signed)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

/// Accepts one server key, and remembers any other so that the error can name it.
#[derive(Debug)]
pub(crate) struct ExpectedKey {
    expected: PeerKey,
    refused: OnceLock<PeerKey>,
}

impl ExpectedKey {
    pub(crate) fn new(expected: PeerKey) -> Arc<Self> {
        Arc::new(Self { expected, refused: OnceLock::new() })
    }

    pub(crate) fn mismatch(&self) -> Option<Closed> {
        self.refused.get().map(|&presented| Closed::WrongKey { presented, expected: self.expected })
    }
}

impl ServerCertVerifier for ExpectedKey {
    fn verify_server_cert(
        &self,
        spki: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let presented = parse_key(spki)?;
        if presented != self.expected {
            self.refused.get_or_init(|| presented);
            return Err(CertificateError::ApplicationVerificationFailure.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    verify_with_raw_ed25519_keys!();
}

/// Accepts a dialer with no key, or with any key that it can sign for.
#[derive(Debug)]
struct AnyKey;

impl ClientCertVerifier for AnyKey {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        spki: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        parse_key(spki).map(|_| ClientCertVerified::assertion())
    }

    verify_with_raw_ed25519_keys!();
}

/// Negotiates raw keys even with none to show, since the listener refuses a dialer that offers only X.509.
#[derive(Debug)]
struct OwnKey(Option<Arc<CertifiedKey>>);

impl ResolvesClientCert for OwnKey {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.0.clone()
    }

    fn only_raw_public_keys(&self) -> bool {
        true
    }

    fn has_certs(&self) -> bool {
        self.0.is_some()
    }
}
