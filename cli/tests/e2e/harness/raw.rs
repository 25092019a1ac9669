use super::{DEADLINE, Net, block_on};
use cuttlefish_network::{Closed, Endpoint, FrameSender, Link, LinkEvent, Options, SendError};
use cuttlefish_protocol::{
    ObjectId, Refusal, SignedTransaction,
    wire::{Answer, Frame, ObjectReport, Query, Request, RequestId, Response, WIRE_FORMAT},
};
use std::collections::VecDeque;

/// One anonymous connection to one validator, with none of the SDK's care. Dropping it hangs up.
pub struct Raw {
    sender: FrameSender,
    link: Link,
    has_connected: bool,
    next_id: RequestId,
    received: VecDeque<(RequestId, Response)>,
}

impl Raw {
    pub fn open(net: &Net, index: usize) -> Self {
        Self::open_with(net, index, |_| {})
    }

    pub fn open_with(net: &Net, index: usize, change: impl FnOnce(&mut Options)) -> Self {
        let network = net.network();
        let mut options = Options::new(WIRE_FORMAT, network.timeline().greeting(network.genesis.chain()));
        change(&mut options);
        let key = cuttlefish_node::read_key_file(net.file(index, "key.toml")).unwrap().identity().public();
        let endpoint = block_on(async { Endpoint::client(None, options) }).unwrap();
        let (sender, link) = endpoint.link(net.config(index).listen.to_string(), key.0);
        Self { sender, link, has_connected: false, next_id: 0, received: VecDeque::new() }
    }

    pub fn send_bytes(&self, bytes: impl Into<Vec<u8>>) {
        let bytes = bytes.into();
        super::wait_until("room to send", || self.sender.send(bytes.clone().into()) != Err(SendError::Full));
    }

    /// Gives the id of the first.
    pub fn send(&mut self, requests: impl IntoIterator<Item = Request>) -> RequestId {
        let (first, requests): (_, Vec<_>) = (self.next_id, (self.next_id..).zip(requests).collect());
        self.next_id += requests.len() as RequestId;
        Frame::encode_requests(&requests).into_iter().for_each(|frame| self.send_bytes(frame));
        first
    }

    /// The next response, or why the connection ended.
    pub fn next(&mut self) -> Result<(RequestId, Response), Closed> {
        loop {
            if let Some(response) = self.received.pop_front() {
                return Ok(response);
            }
            let event = block_on(async { tokio::time::timeout(DEADLINE, self.link.recv()).await });
            match event.expect("the validator does not answer").unwrap() {
                LinkEvent::Connected => self.has_connected = true,
                // On a busy machine a first dial can time out. What was sent waits for the next.
                LinkEvent::Disconnected(Closed::TimedOut) if !self.has_connected => {}
                LinkEvent::Disconnected(cause) => return Err(cause),
                LinkEvent::Frame(frame) => match Frame::decode(&frame.bytes).unwrap() {
                    Frame::Responses(responses) => self.received.extend(responses),
                    other => panic!("a client was sent {other:?}"),
                },
            }
        }
    }

    #[track_caller]
    pub fn report(&mut self, id: ObjectId) -> ObjectReport {
        match self.ask(Request::Query(Query::Object(id))) {
            Response::Answer(Answer::Object(report)) => report,
            other => panic!("expected a report, not {other:?}"),
        }
    }

    #[track_caller]
    pub fn refusal(&mut self, request: Request) -> Refusal {
        match self.ask(request) {
            Response::Refused(refusal) => refusal,
            other => panic!("expected a refusal, not {other:?}"),
        }
    }

    #[track_caller]
    pub fn obtain_vote(&mut self, signed: &SignedTransaction) {
        let response = self.ask(Request::Transaction(signed.clone()));
        assert!(matches!(response, Response::Vote { .. }), "expected a vote, not {response:?}");
    }

    /// Nothing else may be answered meanwhile.
    #[track_caller]
    pub fn ask(&mut self, request: Request) -> Response {
        let id = self.send([request]);
        let (answered, response) = self.next().unwrap();
        assert_eq!(answered, id, "{response:?}");
        response
    }
}
