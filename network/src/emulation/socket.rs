//! A socket whose datagrams go through the emulator.

use std::{
    collections::VecDeque,
    io::{self, IoSliceMut},
    net::SocketAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, Waker, ready},
};

use parking_lot::Mutex;
use quinn::{
    AsyncUdpSocket, UdpPoller,
    udp::{RecvMeta, Transmit},
};

use super::{Direction, Emulator};

#[derive(Debug)]
pub(crate) struct EmulatedSocket {
    socket: Arc<dyn AsyncUdpSocket>,
    emulator: Arc<Emulator>,
    inbox: Arc<Mutex<Inbox>>,
}

/// Incoming datagrams whose time has come. Nothing more is read from the socket until it is empty, which bounds it.
#[derive(Debug, Default)]
struct Inbox {
    arrived: VecDeque<(RecvMeta, Vec<u8>)>,
    reader: Option<Waker>,
}

impl EmulatedSocket {
    pub(crate) fn new(socket: Arc<dyn AsyncUdpSocket>, emulator: Arc<Emulator>) -> Self {
        Self { socket, emulator, inbox: Arc::default() }
    }

    /// Says whether it took them.
    fn hold_incoming(&self, meta: RecvMeta, buffer: &[u8]) -> bool {
        let datagrams = buffer[..meta.len].chunks(meta.stride.max(1));
        let sizes = datagrams.clone().map(<[u8]>::len);
        let Some(arrivals) = self.emulator.schedule(meta.addr, Direction::FromPeer, sizes) else { return false };
        for (datagram, arrival) in datagrams.zip(arrivals) {
            let Some(due) = arrival else { continue };
            let (inbox, bytes) = (self.inbox.clone(), datagram.to_vec());
            self.emulator.queue.run_at(due, bytes.len(), move || {
                let mut inbox = inbox.lock();
                inbox.arrived.push_back((RecvMeta { len: bytes.len(), stride: bytes.len(), ..meta }, bytes));
                if let Some(reader) = inbox.reader.take() {
                    reader.wake();
                }
            });
        }
        true
    }

    /// Gives how many buffers it filled. With none, the task is woken by the next arrival.
    fn take_arrived(&self, context: &Context, buffers: &mut [IoSliceMut<'_>], metas: &mut [RecvMeta]) -> usize {
        let mut inbox = self.inbox.lock();
        let count = inbox.arrived.len().min(buffers.len());
        for (place, (meta, bytes)) in inbox.arrived.drain(..count).enumerate() {
            buffers[place][..bytes.len()].copy_from_slice(&bytes);
            metas[place] = meta;
        }
        if count == 0 {
            inbox.reader = Some(context.waker().clone());
        }
        count
    }
}

impl AsyncUdpSocket for EmulatedSocket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        self.socket.clone().create_io_poller()
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        let &Transmit { destination, ecn, contents, segment_size, src_ip } = transmit;
        let datagrams = contents.chunks(segment_size.unwrap_or(contents.len()).max(1));
        let sizes = datagrams.clone().map(<[u8]>::len);
        let Some(arrivals) = self.emulator.schedule(destination, Direction::ToPeer, sizes) else {
            return self.socket.try_send(transmit);
        };
        for (datagram, arrival) in datagrams.zip(arrivals) {
            let Some(due) = arrival else { continue };
            let (socket, bytes) = (self.socket.clone(), datagram.to_vec());
            self.emulator.queue.send_at(due, bytes.len(), move || {
                // One that finds the socket full is lost, and QUIC sends it again.
                let _ = socket.try_send(&Transmit { destination, ecn, contents: &bytes, segment_size: None, src_ip });
            });
        }
        Ok(())
    }

    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        metas: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        if !self.emulator.holds_incoming {
            return self.socket.poll_recv(context, buffers, metas);
        }
        let arrived = self.take_arrived(context, buffers, metas);
        if arrived > 0 {
            return Poll::Ready(Ok(arrived));
        }
        let count = ready!(self.socket.poll_recv(context, buffers, metas))?;
        for (meta, buffer) in metas.iter_mut().zip(&*buffers).take(count) {
            if self.hold_incoming(*meta, buffer) {
                // quinn skips an empty buffer.
                meta.len = 0;
            }
        }
        Poll::Ready(Ok(count))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    fn max_transmit_segments(&self) -> usize {
        self.socket.max_transmit_segments()
    }

    fn max_receive_segments(&self) -> usize {
        self.socket.max_receive_segments()
    }

    fn may_fragment(&self) -> bool {
        self.socket.may_fragment()
    }
}
