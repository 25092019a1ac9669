//! Reading the present state.

use super::{Client, answer_in, run};
use crate::{
    Error, Validator,
    driver::{Operation, Output, Page},
    dry_run,
};
use cuttlefish_protocol::{
    Address, Amount, Contents, Object, ObjectId, Refusal, Transaction,
    execution::{Execution, UnfitInput},
    limits::{MAX_INPUT_BYTES, MAX_OBJECT_BYTES, MAX_SHARED_INPUTS},
    wire::{Answer, ObjectReport, Query, Request, Response, ValidatorStatus},
};
use futures_util::future::try_join_all;
use std::{collections::BTreeMap, time::Duration};

/// A validator that is connected but silent holds up a survey for no longer.
const SURVEY_TIMEOUT: Duration = Duration::from_secs(5);

const INPUTS_IN_FLIGHT: usize = 32;

/// What each member of the committee said, in committee order. None of it is verified.
pub type Survey<T> = Vec<(Validator, Result<T, Error>)>;

/// What an account holds of one currency.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Balance {
    /// Blocked coins included.
    pub total: Amount,
    /// What the currency's issuer has blocked.
    pub blocked: Amount,
}

impl Client {
    /// The object, no older than any write that was final when the call began. `None` if there is none.
    pub async fn object(&self, id: ObjectId) -> Result<Option<Object>, Error> {
        Ok(run!(self, Operation::Object(id), Object))
    }

    /// Several objects at once, in the order of `ids`.
    pub async fn objects(&self, ids: impl IntoIterator<Item = ObjectId>) -> Result<Vec<Option<Object>>, Error> {
        try_join_all(ids.into_iter().map(|id| self.object(id))).await
    }

    /// As [`objects`](Self::objects), but gives up once they are more than a transaction may have.
    pub(crate) async fn inputs(&self, ids: &[ObjectId]) -> Result<Vec<Option<Object>>, Error> {
        let (client, mut found) = (self.for_one_call(), Vec::new());
        for some in ids.chunks(INPUTS_IN_FLIGHT) {
            found.extend(client.objects(some.to_vec()).await?);
            if found.iter().flatten().map(Object::size).sum::<usize>()
                > MAX_INPUT_BYTES + MAX_SHARED_INPUTS * MAX_OBJECT_BYTES
            {
                return Err(Error::Refused(Refusal::InputsTooLarge { limit: MAX_INPUT_BYTES as u64 }));
            }
        }
        Ok(found)
    }

    /// The holder's objects after an id, each as [`object`](Self::object) would give it. Only `next` tells the end.
    pub async fn owned_page(&self, holder: Address, after: Option<ObjectId>) -> Result<Page, Error> {
        Ok(run!(self, Operation::Owned { holder, after }, Page))
    }

    /// All the holder's objects, in id order. A transaction that runs meanwhile may be seen in part.
    pub async fn owned(&self, holder: Address) -> Result<Vec<Object>, Error> {
        self.owned_where(holder, |_| true).await
    }

    /// The holder's native and regulated coins. Whatever else it has been given is not kept in memory.
    pub async fn coins(&self, holder: Address) -> Result<Vec<Object>, Error> {
        self.owned_where(holder, |object| matches!(object.contents, Contents::Coin(_) | Contents::RegulatedCoin(_)))
            .await
    }

    async fn owned_where(&self, holder: Address, keep: fn(&Object) -> bool) -> Result<Vec<Object>, Error> {
        let (client, mut all, mut after) = (self.for_one_call(), Vec::new(), None);
        loop {
            let page = client.owned_page(holder, after).await?;
            all.extend(page.objects.into_iter().filter(keep));
            after = page.next;
            if after.is_none() {
                return Ok(all);
            }
        }
    }

    /// The sum of the holder's native coins.
    pub async fn balance(&self, holder: Address) -> Result<Amount, Error> {
        Ok(self.balances(holder).await?.get(&None).copied().unwrap_or_default().total)
    }

    /// For each currency of which the holder has a coin; `None` is the native one.
    pub async fn balances(&self, holder: Address) -> Result<BTreeMap<Option<ObjectId>, Balance>, Error> {
        Ok(sums(self.coins(holder).await?.iter().map(|coin| &coin.contents)))
    }

    /// Reads a transaction's inputs and runs it here. It checks no witness and changes nothing.
    ///
    /// An input that is not as named gives the refusal that validators would give.
    pub async fn dry_run(&self, transaction: &Transaction) -> Result<Execution, Error> {
        let objects = self.inputs(&transaction.inputs.iter().map(|input| input.id()).collect::<Vec<_>>()).await?;
        let objects: Vec<_> = objects.into_iter().flatten().collect();
        dry_run(transaction, &objects).map_err(|UnfitInput(id)| {
            let named = transaction.inputs.iter().find(|input| input.id() == id).and_then(|input| input.reference());
            Error::Refused(match (objects.iter().find(|object| object.id == id), named) {
                (None, _) => Refusal::Missing { id },
                (Some(object), Some(key)) if key.version > object.version => Refusal::Missing { id },
                (Some(object), Some(&key)) if key != object.reference() => {
                    Refusal::Spent { key, by: None, settled: false }
                }
                _ => Refusal::WrongKind { id },
            })
        })
    }

    /// What each validator holds on an object: its version there, locks and flags.
    pub async fn reports(&self, id: ObjectId) -> Result<Survey<ObjectReport>, Error> {
        self.survey(Query::Object(id), report_in).await
    }

    /// Those of the first quorum that responds, so that a silent validator delays nothing.
    pub(crate) async fn first_reports(&self, id: ObjectId) -> Result<Survey<ObjectReport>, Error> {
        Ok(picked(
            run!(self.for_a_survey(), Operation::AskQuorum(Request::Query(Query::Object(id))), Responses),
            report_in,
        ))
    }

    pub async fn statuses(&self) -> Result<Survey<ValidatorStatus>, Error> {
        self.survey(Query::Status, |answer| if let Answer::Status(status) = answer { Some(status) } else { None }).await
    }

    pub(super) async fn survey<T>(&self, query: Query, pick: impl Fn(Answer) -> Option<T>) -> Result<Survey<T>, Error> {
        Ok(picked(self.for_a_survey().ask_all(Request::Query(query)).await?, pick))
    }

    fn for_a_survey(&self) -> Self {
        self.with_timeout(self.timeout.min(SURVEY_TIMEOUT + 2 * self.config.longest_delay()))
    }
}

fn picked<T>(responses: Survey<Response>, pick: impl Fn(Answer) -> Option<T>) -> Survey<T> {
    let picked = |response: Result<_, _>| pick(answer_in(response?)?).ok_or(Error::BadAnswer);
    responses.into_iter().map(|(validator, response)| (validator, picked(response))).collect()
}

fn report_in(answer: Answer) -> Option<ObjectReport> {
    if let Answer::Object(report) = answer { Some(report) } else { None }
}

fn sums<'a>(coins: impl IntoIterator<Item = &'a Contents>) -> BTreeMap<Option<ObjectId>, Balance> {
    let mut balances = BTreeMap::<_, Balance>::new();
    for coin in coins {
        let (currency, amount, blocked) = match *coin {
            Contents::Coin(amount) => (None, amount, false),
            Contents::RegulatedCoin(coin) => (Some(coin.currency), coin.amount, coin.blocked),
            _ => continue,
        };
        let balance = balances.entry(currency).or_default();
        balance.total = balance.total.saturating_add(amount);
        if blocked {
            balance.blocked = balance.blocked.saturating_add(amount);
        }
    }
    balances
}

#[cfg(test)]
mod tests {
    use super::*;
    use cuttlefish_protocol::RegulatedCoin;

    #[test]
    fn each_currency_is_summed_apart_and_blocked_coins_count() {
        let (currency, holder) = (ObjectId([9; 32]), Address([1; 32]));
        let regulated = |amount, blocked| {
            Contents::RegulatedCoin(RegulatedCoin { currency, holder, blocked, amount: Amount(amount) })
        };
        let balance = |total, blocked| Balance { total: Amount(total), blocked: Amount(blocked) };

        let found =
            sums(&[Contents::Coin(Amount(1)), regulated(10, false), Contents::Coin(Amount(2)), regulated(20, true)]);

        assert_eq!(found, [(None, balance(3, 0)), (Some(currency), balance(30, 20))].into());
    }
}
