//! Moving a testnet's clock.

use crate::{
    Testnet,
    error::{Explain, Result, usage},
    files,
    validator::{Validator, survey},
};
use cuttlefish_client::{NetworkConfig, ValidatorLink};
use cuttlefish_crypto::{Epoch, Timestamp};
use cuttlefish_protocol::{
    timeline::Timeline,
    wire::{Order, Phase},
};
use futures_util::future::{join_all, try_join_all};
use std::time::Duration;

/// Keeps every time within what a calendar can show.
const FURTHEST_MS: i64 = 1000 * 365 * 24 * 3600 * 1000;

impl Testnet {
    /// The time by which validators judge time locks, auto-unlock and epochs.
    pub fn now(&self) -> Result<Timestamp> {
        Ok(self.context.network()?.now())
    }

    /// Moves every validator's clock ahead, and the wallet's with it. One that is down or paused follows when it is back.
    ///
    /// If that uses up the epoch's time, it returns when the next epoch is open. However far it goes, it ends one epoch.
    pub async fn advance_time(&self, duration: Duration) -> Result<()> {
        let (validators, network) = (self.validators()?, self.context.own_network()?);
        let awake: Vec<_> =
            validators.iter().filter(|one| one.process.is_running() && !one.process.is_paused()).collect();
        // All must move at once: one that moved only after the epoch had ended would close the next epoch alone. So
        // each first takes an order that changes nothing, which also shows that it can be moved.
        let linking = awake.iter().map(|validator| link_to(validator, &network));
        let mut links = self.context.bounded("the validators to answer", try_join_all(linking)).await?;

        let offset_ms = self.lock().and_then(|_lock| self.add_to_offset(duration))?;
        // The clock has moved. An error from here on would invite a repeat, which would move it twice.
        let followed = async {
            let orders = awake.iter().zip(&mut links).map(|(validator, link)| move_clock(validator, link, offset_ms));
            self.context.bounded("the validators to move their clocks", try_join_all(orders)).await?;
            join_all(links.iter_mut().map(await_step)).await;
            self.follow_closing_epoch(&validators).await
        };
        if let Err(error) = followed.await {
            self.context.progress(format_args!("warning: the clock has moved, but: {error}"));
        }
        Ok(())
    }

    /// The caller holds the lock.
    fn add_to_offset(&self, duration: Duration) -> Result<i64> {
        let timeline = self.context.network()?.timeline();
        let added = i64::try_from(duration.as_millis()).ok().and_then(|ms| ms.checked_add(timeline.clock_offset_ms));
        let Some(clock_offset_ms) = added.filter(|offset| *offset <= FURTHEST_MS) else {
            return Err(usage("the clock cannot be more than 1000 years ahead"));
        };
        self.write_timeline(Timeline { clock_offset_ms, ..timeline })?;
        Ok(clock_offset_ms)
    }

    pub(crate) fn write_timeline(&self, timeline: Timeline) -> Result<()> {
        files::write(&self.dir.join(Timeline::FILE), &timeline.to_toml())
    }

    async fn follow_closing_epoch(&self, validators: &[Validator]) -> Result<()> {
        let answers = survey(validators).await;
        let closing = answers.iter().filter(|(_, health)| health.phase == Phase::Closing.to_string());
        let Some(ending) = closing.map(|(_, health)| health.epoch).max() else { return Ok(()) };
        if validators.iter().all(|validator| validator.config.testing.hold_consensus) {
            return Ok(());
        }
        self.context.with_client(async |client| self.open_epoch_after(client, ending, validators).await).await.map(drop)
    }
}

async fn link_to(validator: &Validator, network: &NetworkConfig) -> Result<ValidatorLink> {
    let mut link = validator.link(network)?;
    move_clock(validator, &mut link, network.timeline().clock_offset_ms).await?;
    Ok(link)
}

async fn move_clock(validator: &Validator, link: &mut ValidatorLink, offset_ms: i64) -> Result<()> {
    let taken = link.order(Order::MoveClock { offset_ms }).await;
    taken.explain(format!("validator {} did not take the order", validator.index))
}

/// The core that ends epochs refuses this order, and by then it has looked at the new time.
async fn await_step(link: &mut ValidatorLink) {
    let _ = link.order(Order::EndEpoch(Epoch(u64::MAX))).await;
}
