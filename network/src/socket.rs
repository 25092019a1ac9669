//! The UDP socket under an endpoint.

use std::{
    io::{self, IoSliceMut},
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use quinn::{
    AsyncUdpSocket, Runtime, TokioRuntime, UdpPoller,
    udp::{RecvMeta, Transmit},
};
use socket2::{Domain, Protocol, Socket, Type};

use crate::{
    Identity, Options, PeerKey, config,
    emulation::{EmulatedSocket, Emulator},
};

const WANTED_BUFFER_BYTES: usize = 4 << 20;

/// What a socket does to its datagrams on purpose.
#[derive(Clone)]
pub(crate) struct Faults {
    pub(crate) loss: f64,
    pub(crate) emulator: Option<Arc<Emulator>>,
}

impl Faults {
    pub(crate) fn new(options: &Options, listens: bool) -> Self {
        Self { loss: options.loss, emulator: options.terrain.clone().map(|terrain| Emulator::new(terrain, listens)) }
    }

    pub(crate) fn learn(&self, address: SocketAddr, peer: PeerKey) {
        if let Some(emulator) = &self.emulator {
            emulator.learn(address, peer);
        }
    }
}

/// Opens a socket that only dials, to both IP versions where the host has both.
pub(crate) fn open_for_dialing(faults: &Faults) -> io::Result<quinn::Endpoint> {
    open((Ipv6Addr::UNSPECIFIED, 0).into(), None, faults)
        .or_else(|_| open((Ipv4Addr::UNSPECIFIED, 0).into(), None, faults))
}

/// Opens a socket, which accepts connections if there is a `listener`.
pub(crate) fn open(address: SocketAddr, listener: Option<&Identity>, faults: &Faults) -> io::Result<quinn::Endpoint> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, Some(Protocol::UDP))?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    // Linux grants what it can. Other systems refuse a request that is too large, so ask again for less.
    for bytes in [WANTED_BUFFER_BYTES, WANTED_BUFFER_BYTES / 4] {
        if socket.set_recv_buffer_size(bytes).and(socket.set_send_buffer_size(bytes)).is_ok() {
            break;
        }
    }
    socket.bind(&address.into())?;
    let (receive_bytes, send_bytes) = (socket.recv_buffer_size()?, socket.send_buffer_size()?);
    if listener.is_some() {
        tracing::info!(receive_bytes, send_bytes, wanted_bytes = WANTED_BUFFER_BYTES, "UDP buffers");
    } else {
        tracing::debug!(receive_bytes, send_bytes, wanted_bytes = WANTED_BUFFER_BYTES, "UDP buffers");
    }

    let mut socket = TokioRuntime.wrap_udp_socket(socket.into())?;
    if let Some(emulator) = &faults.emulator {
        socket = Arc::new(EmulatedSocket::new(socket, emulator.clone()));
    }
    if faults.loss > 0.0 {
        socket = Arc::new(Lossy { socket, loss: faults.loss });
    }
    let server = listener.map(|identity| config::server(identity, config::Path::Network));
    quinn::Endpoint::new_with_abstract_socket(config::endpoint(listener), server, socket, Arc::new(TokioRuntime))
}

/// Drops outgoing datagrams at random. It offers no segmentation offload, so each is dropped on its own.
#[derive(Debug)]
struct Lossy {
    socket: Arc<dyn AsyncUdpSocket>,
    loss: f64,
}

impl AsyncUdpSocket for Lossy {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        self.socket.clone().create_io_poller()
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        if rand::random_bool(self.loss) { Ok(()) } else { self.socket.try_send(transmit) }
    }

    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        self.socket.poll_recv(context, buffers, meta)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    fn max_receive_segments(&self) -> usize {
        self.socket.max_receive_segments()
    }

    fn may_fragment(&self) -> bool {
        self.socket.may_fragment()
    }
}
