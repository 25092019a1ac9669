//! Moving a running testnet to this release's program and rules.
//!
//! It can be repeated after an interruption, and finishes what the first attempt began.

use crate::{
    Testnet,
    error::{Result, failed, failure},
    files::{self, shown},
    process::Process,
    validator::{PATIENCE, Validator, await_health, is_following, is_open},
};
use cuttlefish_client::{Client, Error, ErrorCode, wallet::Intent};
use cuttlefish_protocol::rules::Rules;
use std::path::PathBuf;

const NEWEST: u32 = Rules::NEWEST.number;

impl Testnet {
    /// Restarts the processes that run an older program, one at a time, and moves the chain to the newest rules.
    /// A validator that is down stays down, and catches up when it is started.
    pub async fn upgrade(&self) -> Result<()> {
        let validators = self.validators()?;
        for validator in validators.iter().filter(|validator| was_cut_short(&validator.process)) {
            self.restart(&validator.process, || validator.ensure_started(&self.context.program))?;
            self.await_return(validator, false).await?;
        }
        self.context
            .with_client(async |client| {
                self.require_quorum(&client.refresh().await?, &validators).await?;
                for validator in validators.iter().filter(|validator| validator.process.is_running()) {
                    self.replace_if_outdated(validator).await?;
                }
                let rules = client.readiness().await?.rules;
                if rules > NEWEST {
                    return Err(Error::UnknownRules(rules).into());
                }
                let gateway = self.gateway();
                if was_cut_short(&gateway) || (rules < NEWEST && gateway.is_running()) {
                    self.restart(&gateway, || self.ensure_gateway())?;
                    self.await_gateway().await?;
                }
                if rules < NEWEST {
                    self.raise_rules(client, rules).await?;
                }
                Ok(())
            })
            .await
    }

    /// Returns only when the network can count on this validator, and so can spare the next.
    async fn replace_if_outdated(&self, validator: &Validator) -> Result<()> {
        let before = validator.health(PATIENCE).await;
        if before.as_ref().is_none_or(|health| health.newest_rules < NEWEST) {
            self.context.progress(format_args!("Restarting validator {} with this program.", validator.index));
            self.restart(&validator.process, || validator.ensure_started(&self.context.program))?;
        }
        self.await_return(validator, before.as_ref().is_some_and(is_open)).await
    }

    /// One that did not sign before, as after the loss of its store, may go on following.
    async fn await_return(&self, validator: &Validator, must_sign: bool) -> Result<()> {
        let index = validator.index;
        let is_back = await_health(validator, |health| is_open(health) || (is_following(health) && !must_sign));
        let health = self.context.bounded(format_args!("validator {index} to be back"), is_back).await?;
        if health.newest_rules < NEWEST {
            let program = shown(&self.context.program);
            let message = format!("validator {index} does not know rules {NEWEST}: {program} is an older release");
            return Err(failure(ErrorCode::Refused, message));
        }
        Ok(())
    }

    /// The marker tells a later attempt that the process is not down on purpose.
    fn restart(&self, process: &Process, start: impl FnOnce() -> Result<()>) -> Result<()> {
        let _lock = self.lock()?;
        files::write(&marker(process), "")?;
        Process::stop_all(std::slice::from_ref(process))?;
        start()?;
        files::remove(&marker(process))
    }

    async fn raise_rules(&self, client: &Client, current: u32) -> Result<()> {
        self.context.progress(format_args!("Signalling rules {NEWEST} as governance."));
        let (_, governance) = self.chosen_committee(client).await?;
        self.govern(client, &Intent::new(governance).raising_rules(current), "cannot change the rules").await?;
        self.context.progress("Ending the epoch.");
        self.advance_epoch().await?;
        match client.readiness().await?.rules {
            NEWEST.. => Ok(()),
            rules => Err(failed(format!("the validators still run rules {rules}; repeat the command"))),
        }
    }
}

fn marker(process: &Process) -> PathBuf {
    process.folder().join("restarting")
}

fn was_cut_short(process: &Process) -> bool {
    marker(process).exists()
}
