//! Reads what an intent needs: its objects, its accounts' coins, their parents and the events that open them.

use super::{
    Intent, Plan, Purse, WalletError,
    authority::parent_in,
    planner::{Holdings, Schedule, Terms},
    session::Session,
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Address, EventKey, Object, ObjectId, policy::Term};
use futures_util::future::{try_join, try_join_all};
use std::{collections::BTreeSet, time::Duration};

/// An event that has just been emitted is in a certified checkpoint within about a second.
const EVENT_POLL: Duration = Duration::from_millis(150);
const EVENT_POLLS: u32 = 8;
/// An owner's address does not say which parent it stands for, so parents are searched for among our objects.
const MAX_ACCOUNTS_SEARCHED: usize = 256;

impl Session<'_> {
    pub async fn schedule(&mut self, intent: &Intent, epochs: u64) -> Result<Schedule, WalletError> {
        self.with_holdings(intent, epochs, Intent::schedule, |schedule| &schedule.last).await
    }

    /// The one transaction for `intent`, which nobody need be here to sign.
    pub async fn plan(&mut self, intent: &Intent, epochs: u64) -> Result<Plan, WalletError> {
        let reservations = self.spender.reservations.clone();
        let plan = |intent: &Intent, holdings: &Holdings, terms| match &reservations {
            Some(reservations) => reservations.plan(intent, holdings, terms),
            None => intent.schedule(holdings, terms)?.into_one(),
        };
        self.with_holdings(intent, epochs, plan, |plan| plan).await
    }

    async fn with_holdings<T>(
        &mut self,
        intent: &Intent,
        epochs: u64,
        plan: impl Fn(&Intent, &Holdings, Terms) -> Result<T, WalletError>,
        last_of: impl Fn(&T) -> &Plan,
    ) -> Result<T, WalletError> {
        let intent = &Intent { nonce: self.client.host.random(), ..intent.clone() };
        let mut holdings = self.read_holdings(intent).await?;
        let terms = self.terms(epochs);
        let planned = plan(intent, &holdings, terms);
        let inputs = match &planned {
            Ok(planned) => last_of(planned).inputs.clone(),
            // A parent adds to the fee, which a refusal has to name exactly.
            Err(WalletError::InsufficientFunds { .. }) => holdings.sample_for(intent),
            Err(_) => return planned,
        };
        holdings.parents = self.parents_of(&inputs).await?;
        holdings.named_parents = self.named_parents(&inputs, &holdings);
        if holdings.parents.is_empty() && holdings.named_parents.is_empty() {
            planned
        } else {
            plan(intent, &holdings, terms)
        }
    }

    /// The named objects that the coins among `inputs` lean on.
    fn named_parents(&self, inputs: &[Object], holdings: &Holdings) -> BTreeSet<ObjectId> {
        let named: BTreeSet<_> = holdings.named.iter().map(|object| object.id).collect();
        if named.is_empty() {
            return named;
        }
        let coins = inputs.iter().map(|input| input.id).filter(|id| !named.contains(id));
        let authority = self.keyring.means.authority(&[inputs, &holdings.parents].concat(), None, self.date());
        &authority.with_parents(coins) & &named
    }

    /// All but the parents.
    pub async fn read_holdings(&self, intent: &Intent) -> Result<Holdings, WalletError> {
        let holders = intent.purses().into_iter().map(|purse| purse.holder).collect();
        let (named, owned) = try_join(self.existing(&intent.objects), self.coins_of(holders)).await?;
        Ok(Holdings { named, owned, ..Holdings::default() })
    }

    /// For transactions that are valid for this many more epochs.
    pub fn terms(&self, epochs: u64) -> Terms {
        Terms { chain: self.client.chain(), last_epoch: Epoch(self.epoch().0.saturating_add(epochs)) }
    }

    pub async fn existing(&self, ids: &[ObjectId]) -> Result<Vec<Object>, WalletError> {
        let found = self.client.inputs(ids).await?;
        found.into_iter().zip(ids).map(|(object, id)| object.ok_or(WalletError::NoObject(*id))).collect()
    }

    /// The further objects that we can use and that `objects` open with. Those that stay closed get none.
    pub async fn parents_of(&mut self, objects: &[Object]) -> Result<Vec<Object>, WalletError> {
        let mut candidates = objects.to_vec();
        let mut seen: BTreeSet<_> = objects.iter().map(|object| object.id).collect();
        let mut unsearched: BTreeSet<_> = self.keyring.means.accounts().collect();
        let mut allowance = MAX_ACCOUNTS_SEARCHED;
        loop {
            let closed = self.keyring.means.authority(&candidates, None, self.date()).closed;
            if !closed.iter().any(|object| objects.contains(object)) {
                break;
            }
            let terms = closed.iter().flat_map(|object| self.keyring.means.terms_of(object));
            let named: Vec<_> = terms.filter_map(|term| parent_in(&term)).filter(|id| seen.insert(*id)).collect();
            let is_unknown = |object: &Object| self.keyring.means.terms_of(object).is_empty();
            if !named.is_empty() {
                candidates.extend(self.client.objects(named).await?.into_iter().flatten());
            } else if closed.iter().any(is_unknown) && allowance > 0 && !unsearched.is_empty() {
                let holders: BTreeSet<_> = unsearched.into_iter().take(allowance).collect();
                allowance -= holders.len();
                let mut found = self.held_by(holders).await?;
                found.retain(|object| Purse::of(object).is_none());
                unsearched = found.iter().map(|object| Address::of_parent(object.id)).collect();
                candidates.extend(found.into_iter().filter(|object| seen.insert(object.id)));
            } else if !self.learn_events(&closed).await? {
                break;
            }
        }
        let needed = self
            .keyring
            .means
            .authority(&candidates, None, self.date())
            .with_parents(objects.iter().map(|object| object.id));
        Ok(candidates.into_iter().skip(objects.len()).filter(|candidate| needed.contains(&candidate.id)).collect())
    }

    /// Looks up the events of this chain that the owners of `closed` wait for. Says whether any has occurred.
    pub async fn learn_events(&mut self, closed: &[Object]) -> Result<bool, WalletError> {
        let (means, here, now) = (&self.keyring.means, self.client.chain(), self.date());
        let awaited = closed.iter().flat_map(|object| means.terms_of(object)).filter_map(|term| match term {
            Term::EventOccurred { chain, event } if chain == here && !means.holds(&term, now, |_| false) => Some(event),
            _ => None,
        });
        let awaited: BTreeSet<_> = awaited.collect();
        let occurred = try_join_all(awaited.into_iter().map(|event| self.occurred(event))).await?;
        occurred.iter().flatten().for_each(|event| self.keyring.means.add_event(here, *event, None));
        Ok(occurred.iter().any(Option::is_some))
    }

    async fn occurred(&self, event: EventKey) -> Result<Option<EventKey>, WalletError> {
        for _ in 0..EVENT_POLLS {
            if self.client.event(event).await?.is_some() {
                return Ok(Some(event));
            }
            self.pause(EVENT_POLL).await;
        }
        Ok(None)
    }

    async fn coins_of(&self, holders: BTreeSet<Address>) -> Result<Vec<Object>, WalletError> {
        Ok(try_join_all(holders.into_iter().map(|holder| self.client.coins(holder))).await?.concat())
    }

    async fn held_by(&self, holders: BTreeSet<Address>) -> Result<Vec<Object>, WalletError> {
        Ok(try_join_all(holders.into_iter().map(|holder| self.client.owned(holder))).await?.concat())
    }
}
