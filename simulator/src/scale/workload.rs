//! What the client sends. The transactions have the shape of those of `cuttlefish bench`.

use cuttlefish_crypto::{ChainId, Epoch, SecretKey};
use cuttlefish_protocol::{
    Address, Amount, Argument, Command, Input, ObjectRef, SignedTransaction, SignedUnlock, Transaction,
    TransactionData, UnlockRequest, UnlockRequestData, Witness,
};
use serde::Serialize;
use std::sync::LazyLock;

pub(super) const RECIPIENT: Address = Address([0xee; 32]);
const BUDGET: Amount = Amount(100);

static KEY: LazyLock<SecretKey> = LazyLock::new(|| SecretKey::from_seed([0xff; 32]));

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[serde(rename_all = "kebab-case")]
pub enum Workload {
    /// One owner gives a coin to another.
    Transfer,
    /// An increment of one shared counter.
    SharedCounter,
    /// An owner equivocates, then recovers with FastUnlock. Only the recovery is timed, but all messages count.
    Unlock,
}

pub(super) fn payer() -> Address {
    Address::of_key(KEY.public())
}

/// Signs transactions on one coin.
pub(super) struct Purse {
    pub chain: ChainId,
    pub coin: ObjectRef,
}

impl Purse {
    pub fn transfer(&self) -> SignedTransaction {
        self.sign(None, vec![Command::Transfer { object: Argument::Input(0), to: RECIPIENT }])
    }

    pub fn rival(&self) -> SignedTransaction {
        self.sign(None, Vec::new())
    }

    pub fn share_a_counter(&self) -> SignedTransaction {
        self.sign(
            None,
            vec![Command::CreateCounter { owner: payer() }, Command::Share { object: Argument::Created(0) }],
        )
    }

    pub fn increment(&self, counter: Input) -> SignedTransaction {
        self.sign(Some(counter), vec![Command::Increment { counter: Argument::Input(1) }])
    }

    /// Its replacement is the transfer.
    pub fn unlock(&self) -> SignedUnlock {
        let SignedTransaction { transaction, witness: replacement_witness } = self.transfer();
        let Self { chain, coin } = *self;
        let data =
            UnlockRequestData { chain, epoch: Epoch(0), keys: vec![coin], gas: coin, replacement: Some(transaction) };
        let request = UnlockRequest::new(data).expect("the unlock is well formed");
        SignedUnlock { witness: witness(request.digest().0), request, replacement_witness, attached: Vec::new() }
    }

    fn sign(&self, other: Option<Input>, commands: Vec<Command>) -> SignedTransaction {
        let inputs = [Input::Owned(self.coin)].into_iter().chain(other).collect();
        let (chain, last_epoch) = (self.chain, Epoch(u64::MAX));
        let data = TransactionData { chain, inputs, gas: 0, budget: BUDGET, last_epoch, nonce: 0, commands };
        let transaction = Transaction::new(data).expect("the transaction is well formed");
        SignedTransaction { witness: witness(transaction.digest().0), transaction }
    }
}

fn witness(digest: [u8; 32]) -> Witness {
    let mut witness = Witness::default();
    witness.sign(&KEY, digest);
    witness
}
