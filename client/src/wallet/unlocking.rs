//! Builds and sends unlock requests.

use super::{Freed, Notice, Proposal, Purse, Standing, WalletError, session::Session};
use crate::{Error, Path, Unlocked};
use cuttlefish_crypto::{Timestamp, Verifier};
use cuttlefish_protocol::{
    Address, Amount, Effects, Entry, EntryId, Object, ObjectId, ObjectRef, SignedTransaction, SignedUnlock,
    UnlockOutcome, UnlockRequest, UnlockRequestData, VerifiedTransaction, WitnessChecker,
    execution::{Action, UNLOCK_FEE},
    policy::Circumstances,
    wire::Hold,
};
use futures_util::future::try_join_all;

/// Whose word on locks is waited for.
#[derive(Clone, Copy)]
enum Asked {
    AQuorum,
    Everyone,
}

impl Session<'_> {
    pub fn freed(&self, Unlocked { receipt, effects, .. }: Unlocked) -> Freed {
        Freed { outcome: receipt.outcome, fee: receipt.fee, effects, receipt: Some(receipt), latency: self.stopwatch() }
    }

    /// Keeps to the versions that it first read: a newer one is not the one that was stuck.
    pub async fn free(&mut self, ids: &[ObjectId], payer: Address, standing: Standing) -> Result<Freed, WalletError> {
        let mut stuck = self.owned_objects(ids).await?;
        let mut spenders: Vec<Effects> = Vec::new();
        let mut freed = loop {
            if stuck.is_empty() {
                break Freed {
                    outcome: UnlockOutcome::Released,
                    fee: Amount::ZERO,
                    effects: Vec::new(),
                    receipt: None,
                    latency: self.stopwatch(),
                };
            }
            let mut keys = [stuck.clone(), self.parents_of(&stuck).await?].concat();
            let attached = self.grounds_for(&mut keys, payer, standing).await?;
            let gas = self.add_gas(&mut keys, payer).await?;
            match self.send_unlock(&keys, gas, None, &attached).await {
                Err(WalletError::Network(Error::Superseded { key, by })) => {
                    let before = stuck.len();
                    stuck.retain(|object| object.id != key.id && !by.effects.consumed.contains(&object.reference()));
                    spenders.extend((stuck.len() < before).then_some(by.effects));
                }
                unlocked => break self.freed(unlocked?),
            }
        };
        for effects in spenders {
            let record = self.client.wait_for_record(EntryId::Transaction(effects.transaction)).await?;
            if matches!(record.entry, Entry::Transaction { action: Action::User(_), .. }) {
                freed.outcome = UnlockOutcome::Executed;
            }
            freed.effects.push(effects);
        }
        self.close_entries(&freed).await;
        Ok(freed)
    }

    pub async fn propose_unlock(
        &mut self,
        ids: &[ObjectId],
        payer: Address,
        replacement: Option<Proposal>,
    ) -> Result<Proposal, WalletError> {
        let plan = replacement.as_ref().and_then(Proposal::plan);
        let inputs = plan.iter().flat_map(|plan| &plan.inputs).filter(|input| input.holder().is_some());
        let mut keys: Vec<_> = inputs.cloned().collect();
        let further: Vec<_> = ids.iter().copied().filter(|id| keys.iter().all(|key| key.id != *id)).collect();
        keys.extend(self.owned_objects(&further).await?);
        keys.extend(self.parents_of(&keys).await?);
        let gas = self.add_gas(&mut keys, payer).await?;
        let request = UnlockRequest::new(UnlockRequestData {
            chain: self.client.chain(),
            epoch: self.client.refresh().await?.epoch(),
            keys: keys.iter().map(Object::reference).collect(),
            gas,
            replacement: plan.map(|plan| plan.transaction.clone()),
        })?;
        Ok(Proposal::of_unlock(request, keys, replacement)?)
    }

    /// A coin of `payer` that is among `keys` if one will do, so that an account's only coin can free itself.
    pub async fn add_gas(&self, keys: &mut Vec<Object>, payer: Address) -> Result<ObjectRef, WalletError> {
        let purse = Purse::native(payer);
        let will_do = |coin: &&Object| purse.amount_in(coin) >= Some(UNLOCK_FEE);
        if let Some(coin) = keys.iter().find(will_do) {
            return Ok(coin.reference());
        }
        let mut coins = self.client.coins(payer).await?;
        coins.retain(|coin| keys.iter().all(|key| key.id != coin.id));
        let Some(coin) = coins.iter().filter(will_do).min_by_key(|coin| coin.coin()) else {
            let available =
                coins.iter().chain(&*keys).filter_map(|coin| purse.amount_in(coin)).max().unwrap_or_default();
            return Err(WalletError::InsufficientFunds { purse, needed: UNLOCK_FEE, available, blocked: Amount::ZERO });
        };
        keys.push(coin.clone());
        Ok(coin.reference())
    }

    /// Signs for the keys that are ours, again for each epoch that begins meanwhile. The rest rely on `attached`.
    pub async fn send_unlock(
        &self,
        keys: &[Object],
        gas: ObjectRef,
        replacement: Option<&SignedTransaction>,
        attached: &[SignedTransaction],
    ) -> Result<Unlocked, WalletError> {
        self.stopwatch();
        loop {
            let authority = self.keyring.means.authority(keys, Some(gas.id), self.date());
            if let Some(coin) = authority.closed.iter().find(|key| key.id == gas.id) {
                return Err(WalletError::Unauthorized(coin.clone()));
            }
            let request = UnlockRequest::new(UnlockRequestData {
                chain: self.client.chain(),
                epoch: self.client.committee().epoch(),
                keys: keys.iter().map(Object::reference).collect(),
                gas,
                replacement: replacement.map(|signed| signed.transaction.clone()),
            })?;
            let witness = self.keyring.witness(&authority, request.digest().0);
            let replacement_witness = replacement.map(|signed| signed.witness.clone()).unwrap_or_default();
            match self
                .client
                .unlock(SignedUnlock { request, witness, replacement_witness, attached: attached.to_vec() })
                .await
            {
                Err(Error::EpochEnded { .. }) => {}
                outcome => return Ok(outcome?),
            }
        }
    }

    /// For each key that is not ours, a transaction that its owner signed and that validators hold.
    /// As a co-signer we must also unlock an input of our own, which is added to `keys`.
    async fn grounds_for(
        &self,
        keys: &mut Vec<Object>,
        payer: Address,
        standing: Standing,
    ) -> Result<Vec<SignedTransaction>, WalletError> {
        // A quorum nearly always shows the lock, and waiting for the rest lets one silent validator delay every unlock.
        match self.grounds_among(Asked::AQuorum, keys, payer, standing).await {
            Err(WalletError::Unauthorized(_) | WalletError::NotLocked(_)) => {
                self.grounds_among(Asked::Everyone, keys, payer, standing).await
            }
            grounds => grounds,
        }
    }

    async fn grounds_among(
        &self,
        asked: Asked,
        keys: &mut Vec<Object>,
        payer: Address,
        standing: Standing,
    ) -> Result<Vec<SignedTransaction>, WalletError> {
        let foreign = self.keyring.means.authority(keys, None, self.date()).closed;
        let rivals = try_join_all(foreign.iter().map(|key| self.locks_on(key, asked))).await?;
        let mut attached: Vec<SignedTransaction> = Vec::new();
        for (key, rivals) in foreign.iter().zip(rivals) {
            let mut grounds = None;
            for (rival, inputs) in &rivals {
                let authority = self.keyring.means.authority(inputs, None, self.date());
                let ours = inputs.iter().filter(|input| authority.opens(&input.id));
                let best = ours.max_by_key(|input| (keys.contains(input), input.owner.address() == Some(payer)));
                if let Some(input) = best {
                    let needed = authority.with_parents([input.id]);
                    let missing = inputs.iter().filter(|input| needed.contains(&input.id) && !keys.contains(input));
                    keys.extend(missing.cloned().collect::<Vec<_>>());
                    grounds = Some(rival);
                    break;
                }
            }
            let rival = match (grounds, standing) {
                (Some(rival), _) => rival,
                (None, Standing::ThirdParty) => &rivals.first().ok_or(WalletError::NotLocked(key.id))?.0,
                (None, Standing::Party) => return Err(WalletError::Unauthorized(key.clone())),
            };
            if !attached.contains(rival) {
                attached.push(rival.clone());
            }
        }
        Ok(attached)
    }

    /// The transactions that validators say hold `key`, each with its owned inputs that are still current.
    /// One that does not really authorise `key` is left out, or a liar could have the whole unlock refused.
    async fn locks_on(&self, key: &Object, asked: Asked) -> Result<Vec<(SignedTransaction, Vec<Object>)>, WalletError> {
        let survey = match asked {
            Asked::AQuorum => self.client.first_reports(key.id).await?,
            Asked::Everyone => self.client.reports(key.id).await?,
        };
        let reports = survey.into_iter().filter_map(|(_, report)| report.ok());
        let lock_in = |holds: Vec<Hold>| {
            holds.into_iter().filter_map(|hold| hold.lock).find(|lock| lock.transaction.consumes(&key.reference()))
        };
        let claimed = reports.filter_map(|report| lock_in(report.holds)).collect();
        let (chain, epoch) = (self.client.chain(), self.client.committee().epoch());
        let checker =
            WitnessChecker { chain, foreign: self.client.genesis().foreign.clone(), verifier: Verifier::new() };
        let mut locks: Vec<(SignedTransaction, Vec<Object>)> = Vec::new();
        for rival in checker.transactions(claimed).into_iter().flatten() {
            if rival.last_epoch < epoch
                || locks.iter().any(|(known, _)| known.transaction == rival.signed().transaction)
            {
                continue;
            }
            let ids: Vec<_> = rival.owned_inputs().map(|input| input.id).collect();
            let mut inputs: Vec<_> = self.client.objects(ids).await?.into_iter().flatten().collect();
            inputs.retain(|input| rival.consumes(&input.reference()));
            if authorizes(&rival, &inputs, key.id, self.date()) {
                locks.push((rival.signed().clone(), inputs));
            }
        }
        Ok(locks)
    }

    async fn owned_objects(&self, ids: &[ObjectId]) -> Result<Vec<Object>, WalletError> {
        let mut objects = self.existing(ids).await?;
        objects.sort_by_key(|object| object.id);
        objects.dedup();
        match objects.iter().find(|object| object.holder().is_none()) {
            Some(public) => Err(WalletError::NotOwned(public.clone())),
            None => Ok(objects),
        }
    }

    async fn close_entries(&mut self, freed: &Freed) {
        for effects in &freed.effects {
            for dead in self.remove_rivals_of(effects).iter().filter(|dead| dead.in_doubt || !dead.given_up) {
                self.tell(Notice::Released(dead.digest()));
            }
            if let Some(entry) = self.journal.entry(effects.transaction).cloned() {
                let done = self.done(&entry, effects.clone(), Path::Consensus, freed.receipt.clone());
                self.note_runs(&[(&entry, &done)]).await;
                self.tell(Notice::Finished(entry.digest()));
            }
        }
    }
}

/// Events of this chain are given the benefit of the doubt; validators know better.
fn authorizes(rival: &VerifiedTransaction, inputs: &[Object], key: ObjectId, now: Timestamp) -> bool {
    let circumstances = Circumstances { chain: rival.chain, now, event_settled: &|_| true };
    rival.evidence().authorized_among(inputs, &circumstances).contains(&key)
}
