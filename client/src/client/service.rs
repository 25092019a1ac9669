//! The task that connects a [`Driver`] to sockets, a clock and callers.

use super::{
    liars::Liars,
    peer::{Event, Parcel, Peer},
    window::Window,
};
use crate::{
    Committees, Error, NetworkConfig,
    driver::{Driver, Operation, OperationId, Output},
};
use cuttlefish_crypto::{PublicKey, Timestamp};
use cuttlefish_network::Endpoint;
use cuttlefish_protocol::{Refusal, wire::Response};
use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};
use tokio::{
    sync::{mpsc, oneshot, watch},
    time::{Instant, sleep, sleep_until},
};

const QUEUED_CALLS: usize = 1024;
const QUEUED_EVENTS: usize = 256;
/// For the last certificates to leave.
const CLOSE_WAIT: Duration = Duration::from_millis(100);
/// A busy client gathers its requests into fewer frames, for a small part of the time that each takes anyway.
const RUNNING_PER_LINGER_MS: usize = 48;
const MAX_LINGER_MS: usize = 10;
/// Relay takes n(n - 1) messages where a client takes 2n.
const LARGEST_RELAYING_COMMITTEE: usize = 32;
const IDLE: Duration = Duration::from_secs(3600);

pub(super) type Reply = oneshot::Sender<Result<Output, Error>>;

pub(super) enum Call {
    Start { operation: Operation, deadline: Instant, reply: Reply },
    Close,
}

pub(super) struct Service {
    config: Arc<NetworkConfig>,
    driver: Driver,
    endpoint: Endpoint,
    peers: BTreeMap<PublicKey, Peer>,
    events: mpsc::Sender<(PublicKey, Event)>,
    replies: HashMap<OperationId, Reply>,
    committees: watch::Sender<Arc<Committees>>,
    origin: Instant,
    window: Window,
    on_other_timeline: BTreeSet<PublicKey>,
    /// Once set, the service ends.
    reverted: Arc<AtomicBool>,
    liars: Liars,
}

impl Service {
    /// `driver`'s clock must start now, at zero.
    pub fn spawn(
        config: Arc<NetworkConfig>,
        driver: Driver,
        endpoint: Endpoint,
        reverted: Arc<AtomicBool>,
        liars: Liars,
    ) -> (mpsc::Sender<Call>, watch::Receiver<Arc<Committees>>) {
        let (caller, calls) = mpsc::channel(QUEUED_CALLS);
        let (events, inbox) = mpsc::channel(QUEUED_EVENTS);
        let (committees, watcher) = watch::channel(Arc::new(driver.committees().clone()));
        let (peers, replies, origin) = (BTreeMap::new(), HashMap::new(), Instant::now());
        let mut service = Self {
            config,
            driver,
            endpoint,
            peers,
            events,
            replies,
            committees,
            origin,
            window: Window::new(),
            on_other_timeline: BTreeSet::new(),
            reverted,
            liars,
        };
        service.relink();
        tokio::spawn(service.run(calls, inbox));
        (caller, watcher)
    }

    async fn run(mut self, mut calls: mpsc::Receiver<Call>, mut inbox: mpsc::Receiver<(PublicKey, Event)>) {
        let (mut new_calls, mut new_events, mut open) = (Vec::new(), Vec::new(), true);
        let mut timer = std::pin::pin!(sleep_until(self.origin));
        while open {
            let room = self.window.room(self.driver.running()).min(QUEUED_CALLS);
            tokio::select! {
                count = calls.recv_many(&mut new_calls, room), if room > 0 => {
                    open = count > 0;
                }
                _ = inbox.recv_many(&mut new_events, QUEUED_EVENTS) => {}
                () = &mut timer => {}
            }
            // Answers that have arrived are counted before any timer gives up on them.
            new_events.extend(std::iter::from_fn(|| inbox.try_recv().ok()).take(QUEUED_EVENTS));
            new_events.drain(..).for_each(|(key, event)| self.handle_event(&key, event));
            if self.reverted.load(Ordering::SeqCst) {
                break;
            }
            new_calls.drain(..).for_each(|call| open &= self.handle_call(call));
            self.driver.handle_timeout(self.time_of(Instant::now()));
            self.flush();
            let (committee, now) = (self.driver.committees().current(), self.time_of(Instant::now()));
            self.window.review(self.driver.running(), committee, now);
            let due = self.driver.poll_timeout().into_iter().chain(self.window.next_review()).min();
            let due = due.map(|due| self.origin + Duration::from_millis(due.0));
            let due = due.unwrap_or_else(|| Instant::now() + IDLE);
            if due < timer.deadline() || timer.is_elapsed() {
                timer.as_mut().reset(due);
            }
            let linger = (self.driver.running() / RUNNING_PER_LINGER_MS).min(MAX_LINGER_MS);
            if open && linger > 0 {
                sleep(Duration::from_millis(linger as u64)).await;
            }
        }
        self.replies.clear();
        // A validator that never answered the dial is not worth delaying an exit for.
        self.endpoint.close(CLOSE_WAIT).await;
    }

    fn time_of(&self, instant: Instant) -> Timestamp {
        Timestamp(0) + instant.saturating_duration_since(self.origin)
    }

    /// Says whether to go on.
    fn handle_call(&mut self, call: Call) -> bool {
        let Call::Start { operation, deadline, reply } = call else { return false };
        let now = self.time_of(Instant::now());
        let id = self.driver.start(operation, self.time_of(deadline).since(now), now);
        self.replies.insert(id, reply);
        true
    }

    fn handle_event(&mut self, key: &PublicKey, event: Event) {
        let now = self.time_of(Instant::now());
        match event {
            Event::OtherTimeline => {
                self.handle_event(key, Event::Link(false));
                self.on_other_timeline.insert(*key);
                // Fewer could all be lying.
                let committee = self.driver.committees().current();
                if committee
                    .exceeds_a_third(self.on_other_timeline.iter().filter_map(|key| committee.index_of(key)).collect())
                {
                    self.reverted.store(true, Ordering::SeqCst);
                }
            }
            Event::Link(up) => {
                if !up && let Some(peer) = self.peers.get_mut(key) {
                    peer.handle_disconnect();
                }
                self.driver.handle_link(key, up, now);
            }
            Event::Responses(responses, _permit) => {
                if responses.iter().any(|(_, response)| matches!(response, Response::Refused(Refusal::Busy { .. })))
                    && let Some(member) = self.driver.committees().current().index_of(key)
                {
                    self.window.note_busy(member);
                }
                responses.into_iter().for_each(|(id, response)| self.driver.handle_response(key, id, response, now));
            }
        }
    }

    fn flush(&mut self) {
        if self.committees.borrow().current().epoch() != self.driver.committees().current().epoch() {
            self.committees.send_replace(Arc::new(self.driver.committees().clone()));
            self.config.remember(self.driver.committees());
            self.relink();
        }
        self.send_requests();
        // A task may answer such a refusal by asking again in an older form.
        while self.refuse_unsupported() {
            self.send_requests();
        }
        while let Some(lie) = self.driver.poll_lie() {
            self.liars.add(lie);
        }
        while let Some((id, result)) = self.driver.poll_finished() {
            if let Some(reply) = self.replies.remove(&id) {
                let _ = reply.send(result);
            }
        }
    }

    fn send_requests(&mut self) {
        // Most requests go to every validator, and are encoded once.
        let (mut encoded, mut parcel) = (Vec::new(), Parcel::default());
        while let Some((key, requests)) = self.driver.poll_requests() {
            let Some(peer) = self.peers.get_mut(&key) else { continue };
            if requests != encoded {
                parcel = Parcel::of(&requests, self.config.bundle.get());
                encoded = requests;
            }
            peer.send(&parcel);
        }
    }

    /// Answers for the validators whose links are too old for a request. Says whether there was any such request.
    fn refuse_unsupported(&mut self) -> bool {
        let now = self.time_of(Instant::now());
        let mut any = false;
        for (key, peer) in &mut self.peers {
            for (id, response) in peer.take_unsupported() {
                self.driver.handle_response(key, id, response, now);
                any = true;
            }
        }
        any
    }

    fn relink(&mut self) {
        let is_small = self.driver.committees().current().size() <= LARGEST_RELAYING_COMMITTEE;
        self.driver.set_relay(self.config.relay.unwrap_or(is_small));
        let committee = self.driver.committees().current();
        let address = |key: &PublicKey| {
            let listed =
                committee.index_of(key).and_then(|index| committee.member(index)).map(|member| &member.address);
            self.config.addresses.get(key).or(listed).or_else(|| self.config.seeds.get(key)).cloned()
        };
        let wanted: BTreeMap<_, _> = self.driver.validators().filter_map(|key| Some((key, address(&key)?))).collect();
        self.peers.retain(|key, peer| wanted.get(key) == Some(&peer.address));
        for (key, address) in wanted {
            self.peers.entry(key).or_insert_with(|| Peer::dial(&self.endpoint, key, address, self.events.clone()));
        }
    }
}
