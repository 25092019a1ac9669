//! A client's link to one validator.

use bytes::Bytes;
use cuttlefish_crypto::PublicKey;
use cuttlefish_network::{Closed, Endpoint, FrameSender, Link, LinkEvent, Permit};
use cuttlefish_protocol::{
    Refusal,
    timeline::Timeline,
    wire::{Frame, Request, RequestId, Response},
};
use tokio::{sync::mpsc, task::JoinHandle};

pub(super) enum Event {
    Link(bool),
    /// The validator is on this chain, but on another of its timelines.
    OtherTimeline,
    Responses(Vec<(RequestId, Response)>, Permit),
}

/// Requests as frames. Those of one wire version travel together, so that an old link loses only the new ones.
#[derive(Default)]
pub(super) struct Parcel {
    frames: Vec<(u32, Bytes)>,
    /// The requests that not every link carries, each with its version.
    new: Vec<(RequestId, u32)>,
}

impl Parcel {
    pub fn of(requests: &[(RequestId, Request)], bundle: usize) -> Self {
        let mut parcel = Self::default();
        for run in requests.chunk_by(|(_, left), (_, right)| left.since() == right.since()) {
            let since = run[0].1.since();
            parcel.frames.extend(run.chunks(bundle).flat_map(Frame::encode_requests).map(|frame| (since, frame)));
            if since > 1 {
                parcel.new.extend(run.iter().map(|(id, _)| (*id, since)));
            }
        }
        parcel
    }
}

pub(super) struct Peer {
    pub address: String,
    sender: FrameSender,
    reader: JoinHandle<()>,
    /// New requests that the link may turn out to be too old for.
    in_doubt: Vec<(RequestId, u32)>,
}

impl Peer {
    pub fn dial(
        endpoint: &Endpoint,
        key: PublicKey,
        address: String,
        events: mpsc::Sender<(PublicKey, Event)>,
    ) -> Self {
        let (sender, link) = endpoint.link(address.clone(), key.0);
        Self { reader: tokio::spawn(read(key, address.clone(), link, events)), address, sender, in_doubt: Vec::new() }
    }

    /// The driver sends again whatever a full link drops.
    pub fn send(&mut self, parcel: &Parcel) {
        for (since, frame) in &parcel.frames {
            if let Err(error) = self.sender.send_since(*since, frame.clone()) {
                return tracing::debug!(address = self.address, %error, "dropped requests");
            }
        }
        self.in_doubt.extend(&parcel.new);
    }

    /// Once the link's version is known, answers the requests that it could not carry.
    pub fn take_unsupported(&mut self) -> Vec<(RequestId, Response)> {
        if self.in_doubt.is_empty() {
            return Vec::new();
        }
        let Some(wire) = self.sender.wire_version() else { return Vec::new() };
        let dropped = self.in_doubt.drain(..).filter(|(_, since)| *since > wire);
        dropped.map(|(id, _)| (id, Refusal::Unsupported { wire }.into())).collect()
    }

    /// The driver asks again when the link is back.
    pub fn handle_disconnect(&mut self) {
        self.in_doubt.clear();
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.reader.abort();
    }
}

async fn read(key: PublicKey, address: String, mut link: Link, events: mpsc::Sender<(PublicKey, Event)>) {
    while let Some(event) = link.recv().await {
        let event = match event {
            LinkEvent::Connected => Event::Link(true),
            LinkEvent::Disconnected(Closed::WrongChain { theirs, ours }) if Timeline::share_a_chain(&theirs, &ours) => {
                Event::OtherTimeline
            }
            LinkEvent::Disconnected(cause) => {
                tracing::debug!("the validator at {address} {cause}");
                Event::Link(false)
            }
            LinkEvent::Frame(frame) => match Frame::decode(&frame.bytes) {
                Ok(Frame::Responses(responses)) => Event::Responses(responses, frame.permit),
                _ => {
                    tracing::debug!("the validator at {address} sent a frame that holds no responses");
                    continue;
                }
            },
        };
        if events.send((key, event)).await.is_err() {
            return;
        }
    }
}
