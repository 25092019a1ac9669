use crate::{fixture::*, ledger::*};
use cuttlefish_crypto::{Roster, Scheme};
use cuttlefish_protocol::{
    Argument::Created,
    execution::{Action, UNLOCK_FEE, UnfitInput, minimum_fee},
    *,
};
use proptest::{collection::vec, prelude::*, sample::Index};
use std::collections::BTreeSet;

#[test]
fn a_payment_makes_a_coin_and_charges_its_fee() {
    let mut ledger = Ledger::new();
    let effects = ledger.succeed(&[], [split(GAS, 500), transfer(Created(0), 2)]);

    let paid = ObjectId::created_by(&effects.transaction, 0);
    assert_eq!(effects.fee, Amount(13));
    assert_eq!((ledger.balance(ledger.coins[0]), ledger.balance(paid)), (1_000_000 - 513, 500));
    assert_eq!(
        effects.created().collect::<Vec<_>>(),
        [&(ledger.objects[&paid].reference(), Owner::Policy(account(2)))]
    );
}

#[test]
fn a_merge_deletes_its_source_and_never_the_gas_coin() {
    let mut ledger = Ledger::new();
    let (coin, data) = (ledger.coins[1], ledger.create(&[], [new_data(1)]));
    assert_eq!(ledger.abort(&[coin], [Command::Merge { into: FIRST, from: GAS }]), Abort::GasCoinConsumed);
    assert_eq!(ledger.abort(&[coin], [Command::Merge { into: FIRST, from: FIRST }]), Abort::CannotMerge);
    assert_eq!(ledger.abort(&[data], [Command::Merge { into: GAS, from: FIRST }]), Abort::WrongKind(data));
    let merge = Command::Merge { into: GAS, from: FIRST };
    assert_eq!(ledger.abort(&[coin], [merge.clone(), merge.clone()]), Abort::NoSuchArgument);

    let effects = ledger.succeed(&[coin], [merge, split(GAS, 1)]);
    assert_eq!(effects.deleted, [(coin, effects.written[0].0.version)]);
    assert_eq!(effects.created().count(), 1);
}

#[test]
fn an_abort_takes_the_fee_moves_owned_inputs_and_does_nothing_else() {
    let mut ledger = Ledger::new();
    let coin = ledger.coins[1];
    let effects = ledger.run(&[coin], [transfer(FIRST, 2), emit(GAS), split(GAS, 1_000_000)]);

    let cause = Abort::InsufficientBalance { available: Amount(1_000_000 - BUDGET.0), needed: Amount(1_000_000) };
    assert_eq!(effects.status, Status::Aborted { command: Some(2), cause });
    assert_eq!(ledger.balance(ledger.coins[0]), 1_000_000 - 15);
    assert_eq!((ledger.objects[&coin].version, ledger.objects[&coin].holder()), (Version(2), Some(account(1))));
}

#[test]
fn bytes_cost_and_the_budget_caps_the_fee() {
    let mut ledger = Ledger::new();
    assert_eq!(ledger.succeed(&[], [new_data(2560)]).fee, Amount(22));

    let tight = ledger.transaction(&[], vec![new_data(2560)], Amount(12));
    let effects = ledger.apply(Action::User(tight.clone())).effects;
    assert_eq!(effects.status, Status::Aborted { command: None, cause: Abort::OutOfGas { fee: Amount(22) } });
    assert_eq!(effects.fee, minimum_fee(&tight));

    let unfunded = ledger.apply(Action::User(ledger.transaction(&[], vec![], Amount(u64::MAX)))).effects;
    assert_eq!(unfunded.status, Status::Aborted { command: None, cause: Abort::GasUnfunded });
}

#[test]
fn outputs_take_one_more_than_the_highest_owned_or_shared_version() {
    let mut ledger = Ledger::new();
    let shared =
        ledger.create(&[], [Command::CreateCounter { owner: account(1) }, Command::Share { object: Created(0) }]);
    ledger.succeed(&[shared], [Command::Increment { counter: FIRST }]);
    let frozen = ledger.create(&[], [new_data(1), Command::Freeze { object: Created(0) }]);
    assert_eq!([shared, frozen].map(|id| ledger.objects[&id].version), [Version(3), Version(4)]);
    assert_eq!(ledger.objects[&shared].owner, Owner::Shared { initial: Version(2) });

    ledger.coins.remove(0);
    let effects = ledger.succeed(&[shared, frozen], [Command::Increment { counter: FIRST }]);
    assert_eq!(effects.written.iter().map(|(written, _)| written.version).collect::<Vec<_>>(), [Version(4); 2]);
    assert_eq!((effects.output(&frozen), &ledger.objects[&shared].contents), (None, &Contents::Counter(2)));
}

#[test]
fn data_changes_goes_to_a_parent_and_is_deleted() {
    let mut ledger = Ledger::new();
    let data = ledger.create(&[], [new_data(1)]);
    let give = Command::GiveToParent { object: FIRST, parent: id(5) };
    ledger.succeed(&[data], [Command::SetData { object: FIRST, data: "new".into() }, give]);
    assert_eq!(ledger.objects[&data].contents, Contents::Data("new".into()));
    assert_eq!(ledger.objects[&data].holder(), Some(Address::of_parent(id(5))));
    assert_eq!(ledger.abort(&[data], [Command::Increment { counter: FIRST }]), Abort::WrongKind(data));
    ledger.succeed(&[data], [Command::Delete { object: FIRST }]);
    assert!(!ledger.objects.contains_key(&data));
}

#[test]
fn shared_and_frozen_objects_stay_so_and_money_becomes_neither() {
    let mut ledger = Ledger::new();
    let shared = ledger.create(&[], [new_data(1), Command::Share { object: Created(0) }]);
    let frozen = ledger.create(&[], [new_data(1), Command::Freeze { object: Created(0) }]);
    let (coin, before) = (ledger.coins[1], ledger.objects[&shared].clone());
    for command in
        [Command::Delete { object: FIRST }, Command::Freeze { object: FIRST }, Command::Share { object: FIRST }]
    {
        assert_eq!(ledger.abort(&[shared], [command.clone()]), Abort::NotOwned(shared));
        assert_eq!(ledger.abort(&[frozen], [command.clone()]), Abort::Frozen(frozen));
        assert_eq!(ledger.abort(&[coin], [command]), Abort::WrongKind(coin));
    }
    assert_eq!(ledger.abort(&[shared], [transfer(FIRST, 2)]), Abort::NotOwned(shared));
    assert_eq!(ledger.abort(&[frozen], [Command::SetData { object: FIRST, data: "x".into() }]), Abort::Frozen(frozen));
    assert_eq!(ledger.objects[&shared], before);
}

#[test]
fn only_an_owned_input_emits() {
    let mut ledger = Ledger::new();
    let shared = ledger.create(&[], [new_data(1), Command::Share { object: Created(0) }]);
    let event = Event { emitter: ledger.coins[0], topic: "paid".into(), payload: "7".into() };
    assert_eq!(ledger.succeed(&[], [emit(GAS)]).events, [event]);
    assert_eq!(ledger.abort(&[shared], [emit(FIRST)]), Abort::EmitterNotAnInput);
    assert_eq!(ledger.abort(&[], [new_data(1), emit(Created(0))]), Abort::EmitterNotAnInput);
    let long = Command::Emit { emitter: GAS, topic: "x".repeat(65), payload: "".into() };
    assert_eq!(ledger.abort(&[], [long]), Abort::NameTooLong);
}

#[test]
fn a_committee_needs_its_object_and_proofs_of_possession() {
    let mut ledger = Ledger::new();
    let roster = Validators::four(Scheme::Bls).roster();
    let set = |object, roster: &Roster| [Command::SetCommittee { object, roster: roster.clone() }];
    let mut members = roster.members().to_vec();
    members[0].possession = members[1].possession;
    let rogue = Roster::new(members).unwrap();
    assert_eq!(ledger.abort(&[], set(GAS, &roster)), Abort::WrongKind(ledger.coins[0]));
    assert_eq!(ledger.abort(&[ObjectId::COMMITTEE], set(FIRST, &rogue)), Abort::NoProofOfPossession);
    assert!(ledger.succeed(&[ObjectId::COMMITTEE], set(FIRST, &roster)).fee > Amount(400));
    assert_eq!(ledger.objects[&ObjectId::COMMITTEE].contents, Contents::Committee(roster));
}

#[test]
fn a_no_op_bumps_each_key_and_charges_only_its_own_gas() {
    let mut ledger = Ledger::new();
    let [gas, coin] = [ledger.coins[0], ledger.coins[1]];
    let mut no_op = |keys: &[ObjectId]| {
        let keys = keys.iter().map(|id| ledger.objects[id].reference()).collect();
        ledger.apply(Action::NoOp(NoOp { request: UnlockDigest([1; 32]), keys, gas })).effects.fee
    };
    assert_eq!([no_op(&[coin]), no_op(&[coin, gas])], [Amount::ZERO, UNLOCK_FEE]);
    assert_eq!([gas, coin].map(|id| ledger.objects[&id].version), [Version(2), Version(3)]);
    assert_eq!(ledger.balance(coin), 1_000_000);
}

#[test]
fn an_input_of_another_version_or_kind_does_not_run() {
    let mut ledger = Ledger::new();
    let (gas, stale) = (ledger.coins[0], ledger.transaction(&[], vec![], BUDGET));
    ledger.succeed(&[], []);
    assert_eq!(Action::User(stale).execute(|input| ledger.objects.get(&input.id()).cloned()), Err(UnfitInput(gas)));
    assert!(!Input::Frozen(ledger.objects[&gas].reference()).is(&ledger.objects[&gas]));
    assert!(!Input::Shared { id: gas, initial: Version(1) }.is(&ledger.objects[&gas]));
}

fn command() -> impl Strategy<Value = Command> {
    let argument = || prop_oneof![4 => (0..4u16).prop_map(Argument::Input), 1 => (0..2u16).prop_map(Created)];
    let amount = prop_oneof![5 => 0..50u64, 1 => Just(u64::MAX)];
    (0..16u8, argument(), argument(), amount).prop_map(|(kind, a, b, amount)| match kind {
        0 => transfer(a, 2),
        1..=3 => split(a, amount),
        4..=6 => Command::Merge { into: a, from: b },
        7 => Command::GiveToParent { object: a, parent: id(1) },
        8 => new_data(3),
        9 => Command::Delete { object: a },
        10 => Command::Freeze { object: a },
        11 => Command::Share { object: a },
        12 => new_currency(),
        13 => mint(a, amount),
        14 => Command::SetBlocked { capability: a, coin: b, blocked: amount % 2 == 0 },
        _ => emit(a),
    })
}

proptest! {
    #![proptest_config(seeded(96))]

    /// [`Ledger::apply`] holds the checks on money.
    #[test]
    fn random_commands_conserve_every_supply(steps in vec((vec(any::<Index>(), 3), vec(command(), 1..3)), 24)) {
        let mut ledger = Ledger::new();
        ledger.succeed(&[], [new_currency(), mint(Created(0), 100), mint(Created(0), 40), mint(Created(0), 0)]);
        for (picks, commands) in steps {
            let others: Vec<_> = ledger.objects.keys().copied().filter(|id| *id != ledger.coins[0]).collect();
            let inputs: BTreeSet<_> = picks.iter().map(|pick| *pick.get(&others)).collect();
            let effects = ledger.run(&Vec::from_iter(inputs), commands);
            prop_assert!(Amount::ZERO < effects.fee && effects.fee <= BUDGET);
        }
        prop_assert!(ledger.state_matches());
    }
}
