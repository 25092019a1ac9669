//! Finds out what else some would-be addresses name in the ledger.

use super::{Client, canvass::Answers};
use crate::Error;
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::{
    Address, EventKey, ObjectId, Refusal, TxDigest, UnlockDigest,
    wire::{Answer, MAX_NAMES, Named, Query, Request, Response},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use std::collections::BTreeMap;

/// Each takes five requests.
const LOOKED_UP_AT_ONCE: usize = 8;

type Claims = Vec<Option<Named>>;

impl Client {
    /// Leaves out those that name nothing else. Each [`MAX_NAMES`] of them take at most one timeout.
    pub(crate) async fn names(&self, addresses: &[Address]) -> Result<BTreeMap<Address, Named>, Error> {
        let mut found = BTreeMap::new();
        for some in addresses.chunks(MAX_NAMES) {
            let client = self.for_one_call();
            let answers = client.canvass(|validator| client.claims_of(validator, some), leave_no_doubt).await?;
            for (position, address) in some.iter().enumerate() {
                if let Some(named) = vouched(&answers, position) {
                    found.insert(*address, named);
                }
            }
        }
        Ok(found)
    }

    async fn claims_of(&self, validator: PublicKey, addresses: &[Address]) -> Result<Claims, Error> {
        match self.query(validator, Query::Names(addresses.to_vec())).await {
            Ok(Answer::Names(claims)) if claims.len() == addresses.len() => Ok(claims),
            Ok(_) => Err(Error::BadAnswer),
            Err(Error::Declined(Refusal::Unsupported { .. })) => {
                let lookups: Vec<_> = addresses.iter().map(|address| self.look_up(validator, *address)).collect();
                stream::iter(lookups).buffered(LOOKED_UP_AT_ONCE).try_collect().await
            }
            Err(error) => Err(error),
        }
    }

    /// For a validator that speaks only wire version 1. It has no history either, which a hint at a key would need.
    async fn look_up(&self, validator: PublicKey, address: Address) -> Result<Option<Named>, Error> {
        let (Address(bytes), id) = (address, ObjectId(address.0));
        let query = |query| self.ask(validator, Request::Query(query));
        let (object, spends, outcome, receipt, event) = tokio::try_join!(
            query(Query::Object(id)),
            query(Query::History { id, before: None }),
            self.ask(validator, Request::Outcome(TxDigest(bytes))),
            self.ask(validator, Request::Receipt(UnlockDigest(bytes))),
            query(Query::Event(EventKey(bytes))),
        )?;
        Ok(if knows(&object) || knows(&spends) {
            Some(Named::Object)
        } else if knows(&outcome) {
            Some(Named::Transaction)
        } else if knows(&receipt) {
            Some(Named::Unlock)
        } else if knows(&event) {
            Some(Named::Event)
        } else {
            None
        })
    }
}

fn knows(response: &Response) -> bool {
    match response {
        Response::Answer(Answer::Object(report)) => report.object.is_some() || !report.settled,
        Response::Answer(Answer::History(spends)) => !spends.is_empty(),
        Response::Refused(refusal) => *refusal == Refusal::Pending,
        _ => true,
    }
}

/// One validator's claim is not enough, or it could stop any payment.
fn vouched(answers: &Answers<Claims>, position: usize) -> Option<Named> {
    let mut claimed = answers.iter().filter_map(|claims| claims[position]);
    claimed.find(|named| answers.vouch(|claims| claims[position] == Some(*named)))
}

/// What is final is known to an honest member of every quorum, but perhaps to only one.
fn leave_no_doubt(answers: &Answers<Claims>) -> bool {
    let is_settled =
        |claims: &Claims| (0..claims.len()).all(|at| claims[at].is_none() || vouched(answers, at).is_some());
    answers.are_a_quorum() && answers.iter().all(is_settled)
}
