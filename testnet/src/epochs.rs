//! Ending an epoch ahead of its time.

use crate::{
    Testnet,
    error::{Result, failure},
    validator::{POLL, Validator, is_following, is_open, survey},
};
use cuttlefish_client::{Client, ErrorCode};
use cuttlefish_config::Health;
use cuttlefish_crypto::{Committee, Epoch, Signers};
use cuttlefish_protocol::wire::Order;
use futures_util::future::join_all;
use std::time::Duration;
use tokio::time::{sleep, timeout};

/// For validators that the quorum does not need. One that is cut off or far behind is not waited for any longer.
const TIME_TO_FOLLOW: Duration = Duration::from_secs(3);
const TIME_TO_TAKE_ORDER: Duration = Duration::from_secs(3);

impl Testnet {
    /// Ends the epoch now, which clears every lock. Returns the new epoch once a quorum of its committee serves clients.
    pub async fn advance_epoch(&self) -> Result<Epoch> {
        let validators = self.validators()?;
        let advance =
            async |client: &Client| self.open_epoch_after(client, client.refresh().await?.epoch(), &validators).await;
        self.context.with_client(advance).await
    }

    pub(crate) async fn open_epoch_after(
        &self,
        client: &Client,
        ending: Epoch,
        validators: &[Validator],
    ) -> Result<Epoch> {
        self.require_quorum(&client.committee(), validators).await?;
        let awaited = format!("epoch {} to open", ending.next());
        let opened = self.context.bounded(awaited, self.end_epoch(client, ending, validators)).await?;
        let arrived = |health: &Health| health.epoch >= opened && (is_open(health) || is_following(health));
        let all_arrive = async {
            while !survey(validators).await.iter().all(|(_, health)| arrived(health)) {
                sleep(POLL).await;
            }
        };
        let _ = timeout(TIME_TO_FOLLOW, all_arrive).await;
        Ok(opened)
    }

    async fn end_epoch(&self, client: &Client, ending: Epoch, validators: &[Validator]) -> Result<Epoch> {
        loop {
            let answers = survey(validators).await;
            let open: Vec<_> = answers.iter().filter(|(_, health)| is_open(health)).collect();
            if open.iter().any(|(_, health)| health.epoch > ending) {
                let committee = client.refresh().await?;
                let moved_on = open.iter().filter(|(_, health)| health.epoch > ending).map(|(_, health)| health);
                if committee.epoch() > ending && committee.is_quorum(signers(&committee, moved_on)) {
                    return Ok(committee.epoch());
                }
            }
            // One that misses the order gets it again, or follows the others.
            let pending = open.iter().filter(|(_, health)| health.epoch == ending);
            let orders = pending.map(|(validator, _)| validator.order(client.config(), Order::EndEpoch(ending)));
            let _ = timeout(TIME_TO_TAKE_ORDER, join_all(orders)).await;
            sleep(POLL).await;
        }
    }

    pub(crate) async fn await_open_quorum(&self, client: &Client, validators: &[Validator]) -> Result<()> {
        loop {
            let (committee, answers) = (client.refresh().await?, survey(validators).await);
            let open = answers.iter().map(|(_, health)| health).filter(|health| is_open(health));
            if committee.is_quorum(signers(&committee, open)) {
                return Ok(());
            }
            sleep(POLL).await;
        }
    }

    /// A validator that has been told to end an epoch votes no more in it, so ask only if the next can begin.
    pub(crate) async fn require_quorum(&self, committee: &Committee, validators: &[Validator]) -> Result<()> {
        let answers = survey(validators).await;
        if committee.is_quorum(signers(committee, answers.iter().map(|(_, health)| health))) {
            return Ok(());
        }
        let silent = validators.iter().filter(|validator| answers.iter().all(|(up, _)| up.index != validator.index));
        let silent = silent.map(|validator| format!("validator {}", validator.index)).collect::<Vec<_>>().join(", ");
        let (epoch, start) = (committee.epoch(), self.context.command("testnet up --detach"));
        Err(failure(ErrorCode::NoQuorum, format!("epoch {epoch} has no quorum without {silent}; run `{start}` first")))
    }
}

fn signers<'a>(committee: &Committee, healths: impl Iterator<Item = &'a Health>) -> Signers {
    healths.filter_map(|health| committee.index_of(&health.key)).collect()
}
