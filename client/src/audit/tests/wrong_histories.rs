//! Entries that run and reach the certified state, and are wrong all the same.

use super::super::replay::Replay;
use crate::{TransactionBuilder, config::tests::genesis};
use cuttlefish_crypto::{ChainId, Digest, Epoch, Timestamp};
use cuttlefish_protocol::{
    Address, Amount, Checkpoint, CheckpointDigest, EffectsDigest, Entry, NoOp, Object, Receipt, Spend,
    StateAccumulator, TxDigest, UnlockDigest, UnlockOutcome,
    execution::{Action, Execution},
    limits::MAX_CHECKPOINT_ENTRIES,
};

const UNLOCK: UnlockDigest = UnlockDigest([8; 32]);

fn coin() -> Object {
    genesis().objects().nth(1).unwrap()
}

fn payment(chain: ChainId) -> Execution {
    let mut builder = TransactionBuilder::new(chain, &coin());
    builder.last_epoch(Epoch(0));
    builder.pay(builder.gas(), Amount(5), Address([2; 32]));
    Action::User(builder.build().unwrap()).execute(|_| Some(coin())).unwrap()
}

fn no_op() -> Execution {
    let no_op = NoOp { request: UNLOCK, keys: vec![coin().reference()], gas: coin().id };
    Action::NoOp(no_op).execute(|_| Some(coin())).unwrap()
}

/// The true receipt of an unlock of the coin, which `run` has spent.
fn receipt_after(run: &Execution) -> Receipt {
    let transaction = run.effects.transaction;
    let spends = vec![Spend { key: coin().reference(), transaction, effects: run.effects.digest() }];
    let executed =
        Receipt { request: UNLOCK, outcome: UnlockOutcome::Executed, spends, no_op: None, fee: Amount::ZERO };
    if transaction != no_op().effects.transaction {
        return executed;
    }
    Receipt { outcome: UnlockOutcome::Released, no_op: Some(transaction), fee: run.effects.fee, ..executed }
}

fn checkpoint_after(run: &Execution, epoch: u64) -> Checkpoint {
    let mut sum = StateAccumulator::empty(Amount::ZERO);
    genesis().objects().for_each(|object| sum.add_object(&object));
    sum.apply(run);
    Checkpoint {
        epoch: Epoch(epoch),
        sequence: 1,
        previous: CheckpointDigest(genesis().chain().0),
        timestamp: Timestamp(0),
        root: Digest::ZERO,
        transactions: 1,
        state: sum.summary(),
        next_committee: None,
    }
}

fn replay(epoch: u64, run: &Execution, receipts: &[Receipt]) -> Result<(), String> {
    let entries = Vec::from_iter([run.entry()].into_iter().chain(receipts.iter().cloned().map(Entry::Unlock)));
    Replay::from_genesis(&genesis()).apply(&checkpoint_after(run, epoch), &entries)
}

#[track_caller]
fn assert_refused(result: Result<(), String>, cause: &str) {
    assert!(result.as_ref().is_err_and(|message| message.contains(cause)), "{result:?} does not say {cause:?}");
}

/// On such a receipt a wallet calls its payment dead, and makes another.
#[test]
fn a_receipt_that_denies_a_payment_is_refused() {
    type Forgery = fn(&mut Receipt);
    let forgeries: [(Forgery, &str); 5] = [
        (|receipt| receipt.no_op = Some(TxDigest([9; 32])), "another no-op"),
        (|receipt| receipt.spends[0].transaction = TxDigest([9; 32]), "wrong about what spent"),
        (|receipt| receipt.spends[0].effects = EffectsDigest([7; 32]), "wrong about what spent"),
        (|receipt| receipt.outcome = UnlockOutcome::Released, "is not \"released\""),
        (|receipt| receipt.fee = Amount(999), "another fee"),
    ];
    let run = payment(genesis().chain());
    assert_eq!(replay(0, &run, &[receipt_after(&run)]), Ok(()));
    for (forge, cause) in forgeries {
        let mut receipt = receipt_after(&run);
        forge(&mut receipt);
        assert_refused(replay(0, &run, &[receipt]), cause);
    }
    assert_refused(replay(0, &run, &[receipt_after(&run), receipt_after(&run)]), "settles twice");
}

#[test]
fn a_receipt_that_misreports_its_no_op_is_refused() {
    type Forgery = fn(&mut Receipt);
    let forgeries: [(Forgery, &str); 5] = [
        (|receipt| receipt.no_op = None, "another no-op"),
        (|receipt| receipt.request = UnlockDigest([1; 32]), "of another unlock"),
        (|receipt| receipt.spends.clear(), "leaves out a key"),
        (|receipt| receipt.outcome = UnlockOutcome::Replaced, "is not \"replaced\""),
        (|receipt| receipt.fee = Amount::ZERO, "another fee"),
    ];
    assert_eq!(replay(0, &no_op(), &[receipt_after(&no_op())]), Ok(()));
    for (forge, cause) in forgeries {
        let mut receipt = receipt_after(&no_op());
        forge(&mut receipt);
        assert_refused(replay(0, &no_op(), &[receipt]), cause);
    }
}

#[test]
fn a_no_op_of_no_unlock_is_refused() {
    assert_refused(replay(0, &no_op(), &[]), "not followed by the receipt");
}

#[test]
fn a_full_checkpoint_may_come_between_a_no_op_and_its_receipt() {
    let empty = |number: usize| {
        let request = UnlockDigest(Digest::of("test-unlock", &number).0);
        let outcome = UnlockOutcome::Released;
        Entry::Unlock(Receipt { request, outcome, spends: Vec::new(), no_op: None, fee: Amount::ZERO })
    };
    let full = Vec::from_iter((1..MAX_CHECKPOINT_ENTRIES).map(empty).chain([no_op().entry()]));
    let first = checkpoint_after(&no_op(), 0);
    let then = |entries: &[Entry]| {
        let mut replay = Replay::from_genesis(&genesis());
        replay.apply(&first, &full).unwrap();
        replay.apply(&Checkpoint { sequence: 2, ..first.clone() }, entries)
    };

    assert_eq!(then(&[Entry::Unlock(receipt_after(&no_op()))]), Ok(()));
    assert_refused(then(&[]), "not followed by the receipt");
}

#[test]
fn an_expired_transaction_is_refused() {
    assert_refused(replay(1, &payment(genesis().chain()), &[]), "expired with epoch 0");
}

#[test]
fn another_chains_transaction_is_refused() {
    assert_refused(replay(0, &payment(ChainId([3; 32])), &[]), "is for chain");
}
