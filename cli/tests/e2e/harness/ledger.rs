//! The testnet as the SDK sees it.

use super::{Net, block_on, eventually};
use cuttlefish_client::{Client, NetworkConfig, TransactionBuilder, wallet::Wallet};
use cuttlefish_crypto::{ChainId, Committee, SecretKey};
use cuttlefish_protocol::{
    Address, Certificate, EntryId, Object, ObjectId, Quorum, SignedTransaction, SignedUnlock, TxDigest, UnlockRequest,
    UnlockRequestData, Witness,
    wire::{Request, Response},
};
use futures_util::{StreamExt, stream};
use serde_json::Value;

impl Net {
    pub fn network(&self) -> NetworkConfig {
        NetworkConfig::load(self.dir()).unwrap()
    }

    pub fn client(&self) -> Client {
        block_on(async { self.testnet().client() }).unwrap()
    }

    pub fn wallet(&self) -> Wallet {
        self.testnet().wallet().unwrap()
    }

    pub fn key(&self, account: &str) -> SecretKey {
        self.wallet().secret_key(account).unwrap()
    }

    pub fn address(&self, account: &str) -> Address {
        self.testnet().address(account).unwrap()
    }

    /// In id order.
    pub fn coins(&self, account: &str) -> Vec<Object> {
        let owned = block_on(self.client().owned(self.address(account))).unwrap();
        owned.into_iter().filter(|object| object.coin().is_some()).collect()
    }

    #[track_caller]
    pub fn balance(&self, account: &str) -> u64 {
        self.json(&format!("balance {account}"))["balance"].as_str().unwrap().parse().unwrap()
    }

    /// A payment that must succeed.
    #[track_caller]
    pub fn pay(&self, from: &str, to: &str, amount: u64) -> Value {
        let paid = self.json(&format!("pay --from {from} --to {to} --amount {amount}"));
        assert_eq!(paid["status"], "success", "{paid}");
        paid
    }

    /// Splits the validators over the account's first coin.
    #[track_caller]
    pub fn equivocate(&self, account: &str) -> ObjectId {
        let coin = self.coins(account)[0].id;
        let split = self.json(&format!("equivocate {coin} --from {account}"));
        assert!([0, 1].iter().all(|half| split["validators"][half][0].is_u64()), "a half has no vote: {split}");
        coin
    }

    /// Waits until each is proved to be in a certified checkpoint.
    pub fn await_checkpointed(&self, transactions: impl IntoIterator<Item = TxDigest>) {
        let client = self.client();
        let check = async |digest| {
            let record = client.wait_for_record(EntryId::Transaction(digest)).await;
            record.unwrap_or_else(|error| panic!("final transaction {digest} is in no checkpoint: {error}"));
        };
        block_on(stream::iter(transactions).for_each_concurrent(32, check));
    }
}

/// Gives a coin away, and pays the fee from it.
pub fn transfer(chain: ChainId, coin: &Object, owner: &SecretKey, to: Address) -> SignedTransaction {
    let mut builder = TransactionBuilder::new(chain, coin);
    builder.transfer(builder.gas(), to);
    SignedTransaction::new(builder.build().unwrap(), [owner])
}

/// The `digest` in a command's JSON.
pub fn digest_of(report: &Value) -> TxDigest {
    report["digest"].as_str().unwrap().parse().unwrap()
}

/// The `fee` in a command's JSON.
pub fn fee_of(report: &Value) -> u64 {
    report["fee"].as_str().unwrap().parse().unwrap()
}

/// Collects a quorum of votes, and tells no validator the result.
pub fn certify(client: &Client, signed: &SignedTransaction) -> Certificate {
    let committee = block_on(client.refresh()).unwrap();
    eventually("a quorum of votes", || {
        let answers = block_on(client.ask_all(Request::Transaction(signed.clone()))).unwrap().into_iter();
        let votes = answers.filter_map(|(_, answer)| match answer {
            Ok(Response::Vote { vote, .. }) => Some(vote),
            _ => None,
        });
        let (epoch, votes) = (committee.epoch(), Quorum::new(votes.collect(), &committee));
        committee.is_quorum(votes.signers()).then(|| Certificate {
            epoch,
            transaction: signed.transaction.clone(),
            votes,
        })
    })
}

/// The owner's request to unlock one coin, which pays for it.
pub fn unlock_of(committee: &Committee, coin: &Object, owner: &SecretKey) -> SignedUnlock {
    unlock_by(committee, owner, &[coin], &[])
}

/// The last key pays.
pub fn unlock_by(
    committee: &Committee,
    signer: &SecretKey,
    keys: &[&Object],
    attached: &[SignedTransaction],
) -> SignedUnlock {
    let keys = Vec::from_iter(keys.iter().map(|key| key.reference()));
    let (chain, epoch, gas) = (committee.chain(), committee.epoch(), *keys.last().unwrap());
    let request = UnlockRequest::new(UnlockRequestData { chain, epoch, keys, gas, replacement: None }).unwrap();
    let mut witness = Witness::default();
    witness.sign(signer, request.digest().0);
    SignedUnlock { request, witness, replacement_witness: Witness::default(), attached: attached.to_vec() }
}
