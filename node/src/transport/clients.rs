//! Requests in, responses out.

use crate::{
    actors::pacer::MIN_COMPANY,
    admission::{ClientId, Lane, Offer, Origin, cost},
    hub::Hub,
    metrics::kind_of,
};
use cuttlefish_cores::{Message, Role, Ticket};
use cuttlefish_network::{FrameSender, SendError};
use cuttlefish_protocol::{
    Refusal,
    wire::{Answer, Frame, MAX_FRAME_MESSAGES, Order, Query, Request, RequestId, Response, ValidatorStatus},
};
use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Instant,
};
use tokio::sync::oneshot;

const BUSY: Refusal = Refusal::Busy { retry_after_ms: 100 };

#[derive(Clone, Copy)]
pub(super) struct Caller {
    pub privileged: bool,
    pub operator: bool,
    /// The version of its link.
    pub wire: u32,
}

pub(super) struct Clients {
    hub: Arc<Hub>,
    connections: HashMap<ClientId, (FrameSender, Caller)>,
    joined: u64,
    /// The status query that this validator has put to itself, and who waits for it.
    probe: Option<(Ticket, Vec<oneshot::Sender<ValidatorStatus>>)>,
}

impl Clients {
    pub fn new(hub: Arc<Hub>) -> Self {
        Self { hub, connections: HashMap::new(), joined: 0, probe: None }
    }

    pub fn join(&mut self, sender: FrameSender, caller: Caller) -> ClientId {
        self.joined += 1;
        self.connections.insert(ClientId(self.joined), (sender, caller));
        ClientId(self.joined)
    }

    pub fn leave(&mut self, client: ClientId) {
        self.connections.remove(&client);
        self.hub.admission.lock().hang_up(client);
    }

    pub fn offer(&self, client: ClientId, mut requests: Vec<(RequestId, Request)>, frame_bytes: usize, peers: usize) {
        let Some((_, Caller { privileged, operator, .. })) = self.connections.get(&client) else { return };
        if *operator {
            requests = self.obey_clock_orders(client, requests);
        }
        let arrived = Instant::now();
        let price = |(id, request): (RequestId, Request)| {
            let origin = Origin { client, id, kind: kind_of(&request), arrived };
            self.hub.metrics.requests.arrived(origin.kind);
            let lane = Lane::of(&request, *privileged);
            let charge = cost::of_request(&request, frame_bytes) + cost::of_relaying(&request, peers);
            Offer { origin, lane, charge, request, operator: *operator }
        };
        let offers: Vec<_> = requests.into_iter().map(price).collect();
        let bundled = offers.iter().filter(|offer| offer.lane == Lane::Transactions).count();
        self.hub.metrics.requests.bundle_arrived(bundled);
        let (offered, mut refused, mut in_company) = (offers.len(), Vec::new(), 0);

        let mut admission = self.hub.admission.lock();
        for offer in offers {
            let id = offer.origin.id;
            let has_company = offer.lane.is_signed() && admission.unanswered_signed() >= MIN_COMPANY;
            if admission.offer(offer) {
                in_company += usize::from(has_company);
            } else {
                refused.push((id, Response::Refused(BUSY)));
            }
        }
        drop(admission);

        if in_company > 0 {
            self.hub.load.lock().add(in_company, arrived);
        }
        if refused.len() < offered {
            self.hub.mailboxes.ring(Role::Ingress);
        }
        self.hub.metrics.requests.refused(&BUSY, refused.len());
        self.send(client, &refused);
    }

    /// The cores have no clock, so the operator's orders to move it end here. Gives the other requests.
    fn obey_clock_orders(&self, client: ClientId, requests: Vec<(RequestId, Request)>) -> Vec<(RequestId, Request)> {
        let mut others = Vec::new();
        for (id, request) in requests {
            if let Request::Operator(Order::MoveClock { offset_ms }) = request
                && self.hub.move_clock(offset_ms)
            {
                self.send(client, &[(id, Response::Done)]);
            } else {
                others.push((id, request));
            }
        }
        others
    }

    /// Each reply is a ticket, its response unless that is withheld, and what it cost beyond its charge.
    pub fn reply(&mut self, replies: Vec<(Ticket, Option<Response>, usize)>) {
        if replies.is_empty() {
            return;
        }
        let mut admission = self.hub.admission.lock();
        let origins: Vec<_> = replies.iter().map(|(ticket, _, extra)| admission.answered(*ticket, *extra)).collect();
        let reads_are_ready = admission.is_ready(true);
        drop(admission);
        if reads_are_ready {
            self.hub.mailboxes.ring(Role::Ingress);
        }

        let (now, mut by_client) = (Instant::now(), BTreeMap::<_, Vec<_>>::new());
        for ((ticket, response, _), origin) in replies.into_iter().zip(origins) {
            match (origin, response) {
                (Some(origin), Some(response)) => {
                    self.hub.metrics.requests.answered(origin.kind, &response, now - origin.arrived);
                    let link = self.connections.get(&origin.client);
                    let response = link.and_then(|(_, caller)| response.stand_in(caller.wire)).unwrap_or(response);
                    by_client.entry(origin.client).or_default().push((origin.id, response));
                }
                (None, Some(response)) => self.end_probe(ticket, &response),
                (_, None) => {}
            }
        }
        by_client.iter().for_each(|(client, responses)| self.send(*client, responses));
    }

    fn send(&self, client: ClientId, responses: &[(RequestId, Response)]) {
        let Some((sender, caller)) = self.connections.get(&client) else { return };
        for responses in responses.chunks(MAX_FRAME_MESSAGES) {
            self.send_or_shed(sender, caller.wire, responses);
        }
    }

    /// Room for large frames is shared, and may be taken. Every request is safe to repeat, so "busy" can stand in for
    /// any response. A client with no room even for that is not reading.
    fn send_or_shed(&self, sender: &FrameSender, wire: u32, responses: &[(RequestId, Response)]) {
        if sender.is_closed() {
            return;
        }
        let frames = Frame::encode_responses_for(wire, responses);
        if frames.len() > 1 {
            // Halves are encoded again, so that it is known which responses a refused frame held.
            drop(frames);
            return responses
                .chunks(responses.len().div_ceil(2))
                .for_each(|half| self.send_or_shed(sender, wire, half));
        }
        if frames.into_iter().try_for_each(|frame| self.queue(sender, frame)).is_ok() {
            return;
        }
        self.hub.metrics.requests.refused(&BUSY, responses.len());
        let busy: Vec<_> = responses.iter().map(|(id, _)| (*id, Response::Refused(BUSY))).collect();
        if Frame::encode_responses(&busy).into_iter().try_for_each(|frame| self.queue(sender, frame)).is_err() {
            sender.close("too many responses are unread");
        }
    }

    fn queue(&self, sender: &FrameSender, frame: bytes::Bytes) -> Result<(), SendError> {
        let size = frame.len() as u64;
        sender.send(frame).inspect(|()| self.hub.metrics.network.sent_bytes.inc_by(size))
    }

    pub fn probe(&mut self, asker: oneshot::Sender<ValidatorStatus>) {
        let (_, askers) = self.probe.get_or_insert_with(|| {
            let ticket = self.hub.admission.lock().ticket();
            self.hub.mailboxes.deliver([Message::request(ticket, Request::Query(Query::Status), false)]);
            (ticket, Vec::new())
        });
        askers.retain(|asker| !asker.is_closed());
        askers.push(asker);
    }

    fn end_probe(&mut self, ticket: Ticket, response: &Response) {
        if let Some((_, askers)) = self.probe.take_if(|(asked, _)| *asked == ticket)
            && let Response::Answer(Answer::Status(status)) = response
        {
            askers.into_iter().for_each(|asker| _ = asker.send(status.clone()));
        }
    }
}
