mod activity;
mod canvass;
mod direct;
mod history;
mod liars;
mod machine;
mod names;
mod peer;
mod reads;
mod rules;
mod service;
mod window;

pub use activity::{HistoryCursor, HistoryItem, HistoryPage};
pub use direct::ValidatorLink;
pub use reads::{Balance, Survey};
pub use rules::Readiness;

use crate::{
    Committees, Error, Finalized, Lie, NetworkConfig, Unlocked, Validator,
    driver::{Driver, Operation, Output},
    host::Host,
};
use cuttlefish_crypto::{ChainId, Committee, PublicKey, Timestamp, Verifier};
use cuttlefish_network::Endpoint;
use cuttlefish_protocol::{
    Certificate, Genesis, SignedTransaction, SignedUnlock, TxDigest, UnlockDigest,
    wire::{Answer, Query, Request, Response},
};
use liars::Liars;
use machine::Machine;
use service::Service;
use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};
use tokio::time::Instant;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
/// Keeps deadlines within what a clock can count.
const MAX_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// A connection to every validator of a network. Cheap to clone; clones share the links.
///
/// It trusts genesis and nothing else: results are verified, or agreed by a quorum, unless a method says otherwise.
/// An operation whose future is dropped runs on until its timeout, so that no transaction is left half done.
#[derive(Clone)]
pub struct Client {
    config: Arc<NetworkConfig>,
    verifier: Verifier,
    pub(crate) host: Arc<dyn Host>,
    /// Set before the host ends its operations, if that is why.
    reverted: Arc<AtomicBool>,
    liars: Liars,
    timeout: Duration,
    /// Shared by the steps of one call.
    deadline: Option<Instant>,
}

/// Runs an operation and takes out the output that belongs to it.
macro_rules! run {
    ($client:expr, $operation:expr, $output:ident) => {
        match $client.run($operation).await? {
            Output::$output(value) => value,
            other => unreachable!("an operation gave the output of another: {other:?}"),
        }
    };
}
use run;

impl Client {
    /// Starts dialling, and returns at once. It must be called inside a tokio runtime.
    pub fn connect(config: NetworkConfig) -> Result<Self, Error> {
        let endpoint =
            Endpoint::client(None, config.link_options()).map_err(|error| Error::Socket(error.to_string()))?;
        let verifier = Verifier::new();
        let mut driver = Driver::new(config.known_committees(&verifier), verifier.clone(), Timestamp(0));
        config.seeds.keys().for_each(|key| driver.add_seed(*key));
        let config = Arc::new(config);
        let reverted = Arc::<AtomicBool>::default();
        let liars = Liars::default();
        let (calls, committees) = Service::spawn(config.clone(), driver, endpoint, reverted.clone(), liars.clone());
        let host = Arc::new(Machine { config: config.clone(), calls, committees });
        Ok(Self { config, verifier, host, reverted, liars, timeout: DEFAULT_TIMEOUT, deadline: None })
    }

    /// A client for a simulator. Reads of checkpoints still need tokio's timers.
    #[doc(hidden)]
    pub fn hosted(config: NetworkConfig, verifier: Verifier, host: Arc<dyn Host>) -> Self {
        Self {
            config: Arc::new(config),
            verifier,
            host,
            reverted: Arc::default(),
            liars: Liars::default(),
            timeout: DEFAULT_TIMEOUT,
            deadline: None,
        }
    }

    /// A clone whose calls each take at most this long. The default is 30 s.
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(MAX_TIMEOUT), ..self.clone() }
    }

    /// A clone whose calls all end by `deadline`, as well as within their timeout.
    pub fn with_deadline(&self, deadline: Instant) -> Self {
        Self { deadline: Some(deadline), ..self.clone() }
    }

    /// A clone for work that outlasts the call that began it.
    pub(crate) fn without_deadline(&self) -> Self {
        Self { deadline: None, ..self.clone() }
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    pub fn config(&self) -> &NetworkConfig {
        &self.config
    }

    /// The time by which validators judge policies: the system's, unless a testnet's clock has been moved.
    pub fn now(&self) -> Timestamp {
        self.host.date()
    }

    pub fn genesis(&self) -> &Genesis {
        &self.config.genesis
    }

    pub fn chain(&self) -> ChainId {
        self.committees().current().chain()
    }

    /// The newest committee verified so far. [`refresh`](Self::refresh) makes sure that it is the current one.
    pub fn committee(&self) -> Committee {
        self.committees().current().clone()
    }

    pub fn committees(&self) -> Arc<Committees> {
        self.host.committees()
    }

    /// The first lie of each validator that this client or a clone has caught. No result rested on any of them.
    pub fn lies(&self) -> Vec<Lie> {
        self.liars.all()
    }

    /// Catches up with the epoch that a quorum is in.
    pub async fn refresh(&self) -> Result<Committee, Error> {
        Ok(run!(self, Operation::Follow, Committee))
    }

    /// Takes a transaction to finality. Sending the same one again is always safe, and gives the same effects.
    pub async fn execute(&self, transaction: SignedTransaction) -> Result<Finalized, Error> {
        Ok(*run!(self, Operation::Execute(transaction), Finalized))
    }

    /// Takes a certificate to finality.
    pub async fn finish(&self, certificate: Certificate) -> Result<Finalized, Error> {
        Ok(*run!(self, Operation::Finish(certificate), Finalized))
    }

    /// Takes an unlock to settlement.
    ///
    /// After [`Error::EpochEnded`], sign it again for the new epoch. After [`Error::Superseded`], a key has a newer
    /// version: read the keys again, and unlock those that are still locked. The replacement may have run all the same:
    /// [`execute`](Self::execute) it again to learn its fate.
    pub async fn unlock(&self, unlock: SignedUnlock) -> Result<Unlocked, Error> {
        Ok(*run!(self, Operation::Unlock(Box::new(unlock)), Unlocked))
    }

    /// The final effects of a transaction, waiting if it is under way. `None` if a quorum knows nothing of it.
    pub async fn outcome(&self, digest: TxDigest) -> Result<Option<Finalized>, Error> {
        known(async { Ok(*run!(self, Operation::Outcome(digest), Finalized)) }.await)
    }

    /// The same for an unlock.
    pub async fn receipt(&self, digest: UnlockDigest) -> Result<Option<Unlocked>, Error> {
        known(async { Ok(*run!(self, Operation::Receipt(digest), Unlocked)) }.await)
    }

    /// Sends a raw request to one member of the committee. The response, refusal or not, is its word alone.
    pub async fn ask(&self, validator: PublicKey, request: Request) -> Result<Response, Error> {
        let mut responses = run!(self, Operation::Ask { validator: Some(validator), request }, Responses);
        responses.pop().ok_or(Error::NotAMember(validator))?.1
    }

    /// The same to every member. It waits for each that is connected, and a few seconds for each that is not.
    pub async fn ask_all(&self, request: Request) -> Result<Vec<(Validator, Result<Response, Error>)>, Error> {
        Ok(run!(self, Operation::Ask { validator: None, request }, Responses))
    }

    /// One member's unverified answer. A refusal is [`Error::Declined`].
    pub async fn query(&self, validator: PublicKey, query: Query) -> Result<Answer, Error> {
        answer_in(self.ask(validator, Request::Query(query)).await?)
    }

    /// Ends every clone's operations, after giving what is queued a moment to leave. Call it before a process exits.
    pub async fn close(&self) {
        self.host.close().await;
    }

    /// A clone whose calls together take one timeout.
    fn for_one_call(&self) -> Self {
        self.with_deadline(self.next_deadline())
    }

    pub(crate) fn next_deadline(&self) -> Instant {
        let own = self.host.now() + self.timeout;
        self.deadline.map_or(own, |shared| shared.min(own))
    }

    async fn run(&self, operation: Operation) -> Result<Output, Error> {
        match self.host.run(operation, self.next_deadline()).await {
            Err(Error::Closed) if self.reverted.load(Ordering::SeqCst) => Err(Error::Reverted),
            outcome => outcome,
        }
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Client({:?})", self.chain())
    }
}

pub(crate) fn out_of_time() -> Error {
    Error::TimedOut { silent: Vec::new(), refusals: Vec::new() }
}

fn known<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    result.map(Some).or_else(|error| if error == Error::Unknown { Ok(None) } else { Err(error) })
}

fn answer_in(response: Response) -> Result<Answer, Error> {
    match response {
        Response::Answer(answer) => Ok(answer),
        Response::Refused(refusal) => Err(Error::Declined(refusal)),
        _ => Err(Error::BadAnswer),
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::{audit::audit, config::tests::genesis};
    use cuttlefish_protocol::{Address, EntryId, EventKey};
    use std::net::UdpSocket;

    /// A client whose validators are one socket that never answers.
    pub fn unanswered() -> (Client, UdpSocket) {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let (mut config, address) = (NetworkConfig::new(genesis()), socket.local_addr().unwrap().to_string());
        config.addresses =
            config.genesis.committee.members().iter().map(|member| (member.key, address.clone())).collect();
        (Client::connect(config).unwrap().with_timeout(Duration::from_millis(200)), socket)
    }

    #[tokio::test]
    async fn with_no_validator_each_call_is_an_error_and_none_an_empty_answer() {
        let (client, _socket) = unanswered();
        // Spawning also shows that the futures are `Send`.
        let calls = tokio::spawn(async move {
            [
                client.balance(Address([1; 32])).await.err(),
                client.outcome(TxDigest([1; 32])).await.err(),
                client.record(EntryId::Transaction(TxDigest([1; 32]))).await.err(),
                client.event_proof(EventKey([1; 32])).await.err(),
                client.checkpoints(1).await.err(),
                client.latest_checkpoint().await.err(),
                audit(&client, |_| {}).await.err(),
            ]
        });
        for error in calls.await.unwrap() {
            assert!(matches!(&error, Some(Error::NoQuorum { unreachable, .. }) if unreachable.len() == 2), "{error:?}");
        }
    }

    #[tokio::test]
    async fn closing_ends_every_clones_calls() {
        let (client, _socket) = unanswered();
        let patient = client.with_timeout(Duration::MAX);

        let (waiting, ()) = tokio::join!(patient.refresh(), client.close());

        assert_eq!((waiting.err(), client.refresh().await.err()), (Some(Error::Closed), Some(Error::Closed)));
    }
}
