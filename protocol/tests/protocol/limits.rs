use crate::{fixture::*, ledger::*};
use cuttlefish_crypto::encoding::{decode, encode};
use cuttlefish_protocol::{
    limits::*,
    policy::{Policy, Rule, Term},
    wire::{Frame, MAX_BATCH_FRAME_BYTES, MAX_FRAME_MESSAGES, Query, Request},
    *,
};

fn nth(n: usize) -> ObjectId {
    ObjectId::created_by(&TxDigest([0; 32]), n as u32)
}

/// At the limit it is accepted; one past it, it is refused whether built or decoded.
fn assert_limit(limit: usize, build: impl Fn(usize) -> TransactionData) {
    assert!(Transaction::from_bytes(&encode(&build(limit))).is_ok());
    assert!(matches!(Transaction::new(build(limit + 1)), Err(Invalid::OverLimit { .. })));
    assert!(Transaction::from_bytes(&encode(&build(limit + 1))).is_err());
}

#[test]
fn a_transaction_is_bounded_in_bytes_commands_and_shared_inputs() {
    let with = |commands| TransactionData { commands, ..data_spending(&[1]) };
    assert_limit(MAX_COMMANDS, |count| with(vec![split(GAS, 1); count]));
    let overhead = encode(&with(vec![new_data(100_000)])).len() - 100_000;
    assert_limit(MAX_TRANSACTION_BYTES, |bytes| with(vec![new_data(bytes - overhead)]));
    assert_limit(MAX_SHARED_INPUTS, |count| {
        let mut data = data_spending(&[1]);
        data.inputs.extend((0..count).map(|n| Input::Shared { id: nth(n), initial: Version(1) }));
        data
    });
}

#[test]
fn a_transaction_names_each_object_once_and_pays_with_an_owned_one() {
    let fault = |data| Transaction::new(data).unwrap_err();
    assert_eq!(fault(data_spending(&[1, 2, 1])), Invalid::RepeatedObject(id(1)));
    assert_eq!(fault(TransactionData { gas: 1, ..data_spending(&[1]) }), Invalid::GasNotAnInput);
    let frozen_gas = TransactionData { inputs: vec![Input::Frozen(reference(1))], ..data_spending(&[]) };
    assert_eq!(fault(frozen_gas), Invalid::GasNotAnInput);
    let stingy = TransactionData { budget: Amount(10), ..data_spending(&[1]) };
    assert_eq!(fault(stingy), Invalid::BudgetTooLow { budget: Amount(10), minimum: Amount(11) });
}

#[test]
fn a_witness_is_bounded_in_depth_nodes_and_bytes() {
    let leaf = Policy::leaf(Term::ObjectId(id(1)));
    let deep = |levels| (1..levels).fold(leaf.clone(), |inner, _| Policy::branch(Rule::Or, [inner]));
    let wide = |nodes: usize| Policy::branch(Rule::Or, vec![leaf.clone(); nodes - 1]);
    let received = |policies| {
        let witness = decode::<Witness>(&encode(&Witness { policies, ..Witness::default() }));
        witness.is_ok_and(|witness| witness.check().is_ok())
    };
    assert!(received(vec![deep(MAX_POLICY_DEPTH), wide(MAX_REVEALED_NODES)]));
    assert!(!received(vec![deep(MAX_POLICY_DEPTH + 1)]));
    assert!(!received(vec![wide(MAX_REVEALED_NODES + 1)]));
    assert!(!received((200..240).map(wide).collect()));

    let one_level = [2, 0, 1, 1, 1, 0, 0, 0];
    assert!(decode::<Policy>(&one_level.repeat(30_000)).unwrap_err().0.contains("depth"));
}

#[test]
fn an_unlock_is_bounded_in_keys() {
    let with = |count| unlock_data(&(1..).take(count).collect::<Vec<_>>());
    assert!(decode::<UnlockRequest>(&encode(&with(MAX_UNLOCK_KEYS))).is_ok());
    assert!(UnlockRequest::new(with(MAX_UNLOCK_KEYS + 1)).is_err());
    assert!(decode::<UnlockRequest>(&encode(&with(MAX_UNLOCK_KEYS + 1))).is_err());
}

#[test]
fn frames_are_cut_to_their_limits_and_lose_nothing() {
    let large = Transaction::new(TransactionData { commands: vec![new_data(100_000)], ..data_spending(&[1]) }).unwrap();
    for (request, count) in [
        (Request::Query(Query::Status), MAX_FRAME_MESSAGES + 1),
        (Request::Transaction(SignedTransaction::new(large, [])), 12),
    ] {
        let requests: Vec<_> = (0..count as u64).map(|n| (n, request.clone())).collect();
        assert!(Frame::decode(&encode(&Frame::Requests(requests.clone()))).is_err());

        let frames = Frame::encode_requests(&requests);
        assert!(frames.iter().all(|frame| frame.len() <= MAX_BATCH_FRAME_BYTES));
        let read = |frame: &bytes::Bytes| match Frame::decode(frame) {
            Ok(Frame::Requests(requests)) => requests,
            other => panic!("{other:?}"),
        };
        assert_eq!(frames.iter().flat_map(read).collect::<Vec<_>>(), requests);
    }
}
