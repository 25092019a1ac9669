//! The mistake that FastUnlock exists for, made on purpose.

use super::{
    Intent, Purse, WalletError,
    planner::Holdings,
    session::{Session, VALID_EPOCHS},
};
use crate::{Error, Validator};
use cuttlefish_protocol::{
    Address, ObjectId, SignedTransaction, TxDigest,
    wire::{Request, Response},
};
use futures_util::future::join_all;
use std::time::Duration;

/// For a validator that is behind, busy or between epochs.
const RETRY_AFTER: Duration = Duration::from_millis(50);
const ATTEMPTS: usize = 20;
const SILENCE: Duration = Duration::from_secs(5);

impl Session<'_> {
    pub async fn equivocate(
        &mut self,
        id: ObjectId,
        payer: Address,
    ) -> Result<[(TxDigest, Vec<Validator>); 2], WalletError> {
        let object = self.existing(&[id]).await?.remove(0);
        let holder = object.holder().ok_or_else(|| WalletError::NotOwned(object.clone()))?;
        let mut intent = Intent::new(payer).transfer(id, holder);
        let first = self.plan(&intent, VALID_EPOCHS).await?;
        // A coin pays for itself, so that nothing else is locked with it.
        let pays = Purse::native(payer).amount_in(&object) > Some(first.transaction.budget);
        let (named, owned) = first.inputs.iter().cloned().partition(|input| input.id == id || input.coin().is_none());
        let holdings = Holdings { named, owned: if pays { Vec::new() } else { owned }, ..Holdings::default() };
        let mut sign = |nonce| {
            intent.nonce = nonce;
            let plan = intent.schedule(&holdings, self.terms(VALID_EPOCHS))?.into_one()?;
            self.keyring.sign(plan.transaction, &plan.inputs, self.date())
        };
        let rivals = [sign(0)?, sign(1)?];

        let mut members: Vec<_> = Validator::all(&self.client.committee()).collect();
        let others = members.split_off(members.len().div_ceil(2));
        let (left, right) = tokio::join!(self.lock_at(members, &rivals[0]), self.lock_at(others, &rivals[1]));
        match (left, right) {
            (Err(error), Err(_)) => Err(error.into()),
            (left, right) => Ok([
                (rivals[0].transaction.digest(), left.unwrap_or_default()),
                (rivals[1].transaction.digest(), right.unwrap_or_default()),
            ]),
        }
    }

    /// Those who voted; an error if none did.
    async fn lock_at(&self, members: Vec<Validator>, signed: &SignedTransaction) -> Result<Vec<Validator>, Error> {
        let answers = join_all(members.into_iter().map(|member| self.vote_of(member, signed))).await;
        let voters: Vec<_> = answers.iter().flatten().cloned().collect();
        if voters.is_empty() {
            Err(answers.into_iter().find_map(Result::err).unwrap_or(Error::Unknown))
        } else {
            Ok(voters)
        }
    }

    async fn vote_of(&self, member: Validator, signed: &SignedTransaction) -> Result<Validator, Error> {
        use cuttlefish_protocol::Refusal::{Busy, EpochChanging, Missing};
        let client = self.client.with_timeout(SILENCE + 2 * self.client.config().longest_delay());
        let mut attempts = 1..ATTEMPTS;
        loop {
            match client.ask(member.key, Request::Transaction(signed.clone())).await? {
                Response::Vote { .. } => return Ok(member),
                Response::Refused(Busy { .. } | EpochChanging { .. } | Missing { .. }) if attempts.next().is_some() => {
                    self.pause(RETRY_AFTER).await;
                }
                Response::Refused(refusal) => return Err(Error::Declined(refusal)),
                _ => return Err(Error::BadAnswer),
            }
        }
    }
}
