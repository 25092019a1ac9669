//! Reads the state that a validator really stores, and sums the money in it.

use super::{
    Supply,
    chain::Chain,
    patience::Patience,
    subject::{Fault, Subject, lacks, require},
};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{
    Amount, Contents, Genesis, Object, ObjectId, StateAccumulator, StateSummary,
    wire::{Answer, Query, SnapshotChunk, SnapshotCursor, SnapshotPoint},
};
use std::collections::BTreeMap;

/// How far past its checkpoint's size a snapshot is read, so that a surplus can be described.
const SURPLUS_ELEMENTS: u64 = 1024;
const SURPLUS_BYTES: u64 = 64 << 20;

/// A state that a validator keeps for us, and what the certified checkpoint says that it is.
pub(super) struct Snapshot {
    pub sequence: u64,
    pub certified: StateSummary,
}

impl Snapshot {
    pub async fn open(subject: &Subject, point: SnapshotPoint, chain: &mut Chain) -> Result<Self, Fault> {
        let Some(Answer::Snapshot(sequence)) = subject.ask(Query::Snapshot(point)).await? else {
            return Err(lacks("a snapshot of its state"));
        };
        if sequence == 0 {
            let mut sum = StateAccumulator::empty(Amount::ZERO);
            subject.client.genesis().objects().for_each(|object| sum.add_object(&object));
            return Ok(Self { sequence, certified: sum.summary() });
        }
        let checkpoint = chain.checkpoint(sequence).await?;
        let checkpoint =
            checkpoint.ok_or_else(|| lacks(format_args!("checkpoint {sequence}, at which its state is")))?;
        Ok(Self { sequence, certified: checkpoint.state })
    }

    /// Shows each chunk to `visit`, and gives their sum. Trust none of them unless that is the certified one.
    pub async fn read(
        &self,
        subject: &Subject,
        mut visit: impl FnMut(SnapshotChunk),
    ) -> Result<StateAccumulator, Fault> {
        let Self { sequence, certified } = *self;
        let (mut sum, mut after) = (StateAccumulator::empty(certified.fees), SnapshotCursor::Start);
        let mut patience = Patience::of(&subject.client);
        loop {
            let answer = patience.wait("its state", subject.ask(Query::Chunk { sequence, after })).await??;
            let Some(Answer::Chunk(chunk)) = answer else {
                return Err(Fault::SnapshotLost);
            };
            if chunk.is_empty() {
                return Ok(sum);
            }
            let objects = chunk.objects.iter().map(|object| SnapshotCursor::Object(object.id));
            for next in objects.chain(chunk.events.iter().copied().map(SnapshotCursor::Event)) {
                // The sum wraps, so repeats could cancel out.
                require!(next > after, "its state at checkpoint {sequence} is out of order at {next:?}");
                after = next;
            }
            chunk.objects.iter().for_each(|object| sum.add_object(object));
            chunk.events.iter().for_each(|event| sum.add_event(event));
            let seen = sum.summary();
            require!(
                seen.objects + seen.events <= certified.objects + certified.events + SURPLUS_ELEMENTS
                    && seen.object_bytes <= certified.object_bytes + SURPLUS_BYTES,
                "its state is far larger than checkpoint {sequence} says"
            );
            patience.earn_bytes(encoded_len(&chunk));
            visit(chunk);
        }
    }
}

/// Sums that no set of objects can overflow.
#[derive(Default)]
pub(super) struct Money {
    native: u128,
    /// For each regulated currency: its coins, and what its capability says has been minted.
    regulated: BTreeMap<ObjectId, (u128, u128)>,
}

impl Money {
    pub fn add(&mut self, object: &Object) {
        self.native += u128::from(object.native_value().0);
        match &object.contents {
            Contents::RegulatedCoin(coin) => {
                self.regulated.entry(coin.currency).or_default().0 += u128::from(coin.amount.0)
            }
            Contents::Capability(currency) => self.regulated.entry(object.id).or_default().1 = currency.supply.0.into(),
            _ => {}
        }
    }

    /// The totals, and what is wrong with them.
    pub fn balance(&self, fees: Amount, genesis: &Genesis) -> (Supply, Vec<String>) {
        let (genesis, native) = (genesis.supply().unwrap_or_default(), self.native);
        let unbalanced = (native + u128::from(fees.0) != u128::from(genesis.0))
            .then(|| format!("its objects hold {native} and the fees are {fees}, but the supply is {genesis}"));
        let currencies = self.regulated.iter().filter(|(_, (coins, minted))| coins != minted);
        let currencies = currencies
            .map(|(id, (coins, minted))| format!("its coins of currency {id} hold {coins}, but {minted} was minted"));
        let live = Amount(u64::try_from(native).unwrap_or(u64::MAX));
        (
            Supply { genesis, live, fees, currencies: self.regulated.len() },
            unbalanced.into_iter().chain(currencies).collect(),
        )
    }
}
