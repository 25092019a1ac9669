use super::{DEFAULT_TIMEOUT, answer_in};
use crate::{Error, NetworkConfig};
use cuttlefish_crypto::SecretKey;
use cuttlefish_network::{Endpoint, FrameSender, Identity, Link, LinkEvent, Options};
use cuttlefish_protocol::{
    Refusal,
    wire::{Frame, Order, Request, RequestId, Response},
};
use std::time::Duration;
use tokio::time::{sleep, timeout};

const MAX_BUSY_PAUSE: Duration = Duration::from_secs(1);

/// A link to one validator, in the committee or not, for those who run it. It verifies nothing.
#[derive(Debug)]
pub struct ValidatorLink {
    address: String,
    sender: FrameSender,
    link: Link,
    last_id: RequestId,
    /// Why the link was last lost. Requests sent before that may have been lost too.
    lost: Option<String>,
}

impl ValidatorLink {
    /// Dials with the validator's own identity key, which lets it give [`Order`]s. It must be called inside a tokio
    /// runtime.
    pub fn as_operator(config: &NetworkConfig, address: &str, key: &SecretKey) -> Result<Self, Error> {
        // An operator is beside its validator, wherever that is.
        let options = Options { terrain: None, ..config.link_options() };
        let endpoint = Endpoint::client(Some(Identity::from_seed(key.seed())), options);
        let (sender, link) = endpoint.map_err(|error| Error::Socket(error.to_string()))?.link(address, key.public().0);
        Ok(Self { address: address.into(), sender, link, last_id: 0, lost: None })
    }

    /// Takes at most 30 s, dialling included.
    pub async fn order(&mut self, order: Order) -> Result<(), Error> {
        match self.request(Request::Operator(order)).await? {
            Response::Done => Ok(()),
            other => answer_in(other).and(Err(Error::BadAnswer)),
        }
    }

    async fn request(&mut self, request: Request) -> Result<Response, Error> {
        timeout(DEFAULT_TIMEOUT, self.exchange(request)).await.unwrap_or_else(|_| {
            let cause = self.lost.clone().unwrap_or_else(|| "did not answer in time".into());
            Err(Error::Unreachable { address: self.address.clone(), cause })
        })
    }

    async fn exchange(&mut self, request: Request) -> Result<Response, Error> {
        self.last_id += 1;
        let since = request.since();
        let frames = Frame::encode_requests(&[(self.last_id, request)]);
        loop {
            frames.iter().try_for_each(|frame| self.sender.send_since(since, frame.clone())).map_err(|error| {
                Error::Unreachable { address: self.address.clone(), cause: format!("cannot be sent to: {error}") }
            })?;
            match self.receive(since).await? {
                Some(Response::Refused(Refusal::Busy { retry_after_ms })) => {
                    sleep(Duration::from_millis(retry_after_ms.into()).min(MAX_BUSY_PAUSE)).await;
                }
                Some(response) => return Ok(response),
                None => {}
            }
        }
    }

    /// `None` if the request has to be sent again.
    async fn receive(&mut self, since: u32) -> Result<Option<Response>, Error> {
        loop {
            if let Some(wire) = self.sender.wire_version().filter(|wire| *wire < since) {
                return Ok(Some(Refusal::Unsupported { wire }.into()));
            }
            match self.link.recv().await.ok_or(Error::Closed)? {
                LinkEvent::Connected if self.lost.take().is_some() => return Ok(None),
                LinkEvent::Connected => {}
                LinkEvent::Disconnected(cause) => self.lost = Some(cause.to_string()),
                LinkEvent::Frame(frame) => {
                    let Ok(Frame::Responses(responses)) = Frame::decode(&frame.bytes) else {
                        return Err(Error::BadAnswer);
                    };
                    if let Some((_, response)) = responses.into_iter().find(|(id, _)| *id == self.last_id) {
                        return Ok(Some(response));
                    }
                }
            }
        }
    }
}
