//! QUIC's timers, windows and keys.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use quinn::{
    AckFrequencyConfig, ClientConfig, EndpointConfig, MtuDiscoveryConfig, ServerConfig, TransportConfig, VarInt,
    congestion::CubicConfig,
};
use quinn_proto::HashedConnectionIdGenerator;
use ring::hmac;

use crate::{Identity, probe, tls};

/// How far a client may send ahead of what is charged to its budget.
pub(crate) const CLIENT_WINDOW: u32 = 32 << 10;
/// The same for a privileged peer, and for the listener at the other end of a link.
pub(crate) const PEER_WINDOW: u32 = 4 << 20;
/// Bounds a whole handshake, which the idle timeout does not: any packet renews that.
pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

const IDLE_TIMEOUT_MS: u32 = 3_000;
/// Several chances per idle timeout, and a prompt packet for a restarted listener to answer with a reset.
const KEEP_ALIVE: Duration = Duration::from_millis(500);
/// Large datagrams cost far less CPU on loopback. quinn offloads ten at once, which must fit in 64 KiB.
const LARGEST_DATAGRAM: u16 = 6_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Path {
    Loopback,
    Network,
}

impl Path {
    pub(crate) fn to(remote: SocketAddr) -> Self {
        if remote.ip().to_canonical().is_loopback() { Self::Loopback } else { Self::Network }
    }
}

/// With an identity, the keys survive a restart, so the new process can reset the connections of the old one.
pub(crate) fn endpoint(listener: Option<&Identity>) -> EndpointConfig {
    let mut config = EndpointConfig::default();
    config.max_udp_payload_size(LARGEST_DATAGRAM).expect("within QUIC's range");
    if let Some(identity) = listener {
        let reset_key = identity.derive_secret("cuttlefish network stateless reset key");
        let id_secret = identity.derive_secret("cuttlefish network connection id key");
        let id_key = u64::from_le_bytes(std::array::from_fn(|index| id_secret[index]));
        config
            .reset_key(Arc::new(hmac::Key::new(hmac::HMAC_SHA256, &reset_key)))
            .cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(id_key)))
            // Every dialer needs a reset at once. A reset is smaller than what provoked it, so it amplifies nothing.
            .min_reset_interval(Duration::ZERO);
    }
    config
}

pub(crate) fn server(identity: &Identity, path: Path) -> ServerConfig {
    let mut transport = transport(path);
    transport.max_concurrent_bidi_streams(1u32.into()).receive_window(CLIENT_WINDOW.into());
    let mut config = ServerConfig::with_crypto(tls::server(identity));
    config
        .transport_config(Arc::new(transport))
        .max_incoming(1024)
        .incoming_buffer_size(16 << 10)
        .incoming_buffer_size_total(2 << 20);
    config
}

pub(crate) fn client(identity: Option<&Identity>, server: Arc<tls::ExpectedKey>, path: Path) -> ClientConfig {
    let mut transport = transport(path);
    transport
        .max_concurrent_bidi_streams(0u32.into())
        .receive_window(PEER_WINDOW.into())
        .keep_alive_interval(Some(KEEP_ALIVE));
    let mut config = ClientConfig::new(tls::client(identity, server));
    config.transport_config(Arc::new(transport));
    config
}

fn transport(path: Path) -> TransportConfig {
    let mut acks = AckFrequencyConfig::default();
    acks.ack_eliciting_threshold(7u32.into()).max_ack_delay(Some(Duration::from_millis(10)));
    let mut mtu = MtuDiscoveryConfig::default();
    if path == Path::Loopback {
        // A step this coarse makes the search a single probe. Large probes are slow to parse.
        mtu.upper_bound(LARGEST_DATAGRAM).minimum_change(LARGEST_DATAGRAM / 2);
    }
    // A first batch leaves in one round trip, and still fits a stock socket buffer.
    let mut congestion = CubicConfig::default();
    congestion.initial_window(96 << 10);

    let mut transport = TransportConfig::default();
    transport
        .max_idle_timeout(Some(VarInt::from_u32(IDLE_TIMEOUT_MS).into()))
        // Also sets the pace at which a dial repeats its first packet to a listener that is still starting.
        .initial_rtt(Duration::from_millis(20))
        .max_concurrent_uni_streams(0u32.into())
        .datagram_receive_buffer_size(Some(probe::BUFFER_BYTES))
        .datagram_send_buffer_size(probe::BUFFER_BYTES)
        .stream_receive_window(PEER_WINDOW.into())
        .send_window(PEER_WINDOW.into())
        .ack_frequency_config(Some(acks))
        .mtu_discovery_config(Some(mtu))
        .congestion_controller_factory(Arc::new(congestion));
    transport
}
