//! Moving a running testnet to this release's program and rules.
//!
//! It can be repeated after an interruption, and finishes what the first attempt began.

use crate::{
    Testnet,
    error::{Result, failed, failure},
    process::Process,
    validator::{PATIENCE, Validator, await_health, is_following, is_open},
};
use cuttlefish_client::{Client, Error, ErrorCode, Readiness, wallet::Intent};
use cuttlefish_protocol::rules::Rules;

const NEWEST: u32 = Rules::NEWEST.number;

impl Testnet {
    /// Restarts the processes that run an older program, one at a time, and moves the chain to the newest rules.
    /// A validator that is down stays down, and catches up when it is started.
    pub async fn upgrade(&self) -> Result<()> {
        let validators = self.validators()?;
        self.context
            .with_client(async |client| {
                self.require_quorum(&client.refresh().await?, &validators).await?;
                let mut has_replaced = false;
                for validator in &validators {
                    has_replaced |= self.replace_if_outdated(client, validator, &validators).await?;
                }
                let Readiness { rules, outdated, .. } = client.readiness().await?;
                if rules > NEWEST {
                    return Err(Error::UnknownRules(rules).into());
                }
                if let Some(validator) = outdated.first() {
                    let program = self.context.program.display();
                    let message = format!("{validator} does not know rules {NEWEST}; is {program} an older release?");
                    return Err(failure(ErrorCode::Refused, message));
                }
                if has_replaced || rules < NEWEST {
                    self.replace_gateway().await?;
                }
                if rules < NEWEST {
                    self.raise_rules(client, rules).await?;
                }
                Ok(())
            })
            .await
    }

    /// Says whether it did. It returns only when the network can spare the next validator.
    async fn replace_if_outdated(&self, client: &Client, validator: &Validator, all: &[Validator]) -> Result<bool> {
        let before = validator.health(PATIENCE).await;
        if !validator.process.is_running() || before.as_ref().is_some_and(|health| health.newest_rules >= NEWEST) {
            return Ok(false);
        }
        let index = validator.index;
        self.context.progress(format_args!("Restarting validator {index} with this program."));
        let lock = self.lock()?;
        Process::stop_all(std::slice::from_ref(&validator.process))?;
        validator.ensure_started(&self.context.program)?;
        drop(lock);

        let was_signing = before.is_some_and(|health| !is_following(&health));
        let is_back = await_health(validator, |health| is_open(health) || !was_signing);
        self.context.bounded(format_args!("validator {index} to sign again"), is_back).await?;
        self.context.bounded("a quorum to sign", self.await_open_quorum(client, all)).await?;
        Ok(true)
    }

    async fn replace_gateway(&self) -> Result<()> {
        let lock = self.lock()?;
        if !self.gateway().is_running() {
            return Ok(());
        }
        Process::stop_all(&[self.gateway()])?;
        self.ensure_gateway()?;
        drop(lock);
        self.await_gateway().await.map(drop)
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
