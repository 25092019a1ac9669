//! Only the module that defines a type changes its objects.

use crate::{
    ledger::{ALICE, BOB, Ledger, call, cause, created, number, succeeds},
    text::puppet,
};
use cuttlefish_crypto::{ChainId, Epoch, encoding::encode};
use cuttlefish_protocol::{
    Abort, Amount, Argument, Command, Event, Input, ObjectId, Owner, Transaction, TransactionData,
};

const FIRST: Argument = Argument::Input(0);

fn with_thing(maker: &str) -> (Ledger, ObjectId, ObjectId) {
    let mut ledger = Ledger::new();
    let module = ledger.publish(&puppet());
    let [thing] = created(&ledger.call(module, maker, &[], &[]));
    (ledger, module, thing)
}

#[test]
fn a_module_creates_changes_and_deletes_its_own_objects() {
    let (mut ledger, module, thing) = with_thing("make");
    succeeds(&ledger.call(module, "write", &[thing], &[]));
    let typed = ledger.typed(thing);
    assert_eq!((typed.module, &*typed.name, &*typed.data), (module, "thing", &b"thing"[..]));
    assert_eq!(ledger.owner(thing), Owner::Policy(BOB));

    succeeds(&ledger.call(module, "give", &[thing], &[]));
    succeeds(&ledger.call(module, "delete", &[thing], &[]));
    assert_eq!(ledger.get(thing), None);
}

#[test]
fn another_module_can_only_read_them_even_with_the_same_code() {
    let (mut ledger, module, thing) = with_thing("make");
    ledger.call(module, "write", &[thing], &[]);
    let twin = ledger.publish(&puppet());

    for function in ["write", "give", "share", "freeze", "delete", "pay"] {
        assert_eq!(
            cause(&ledger.call(twin, function, &[thing], &[number(0)])),
            Abort::ForeignType(thing),
            "{function}"
        );
    }
    let mut seen = |by, function| ledger.call(by, function, &[thing], &[]).events[0].payload.to_vec();
    assert_eq!((seen(module, "kind"), seen(twin, "kind")), (vec![3], vec![4]));
    assert_eq!((seen(twin, "read"), seen(twin, "origin")), (b"thing".to_vec(), module.0.to_vec()));
}

#[test]
fn built_in_commands_are_no_way_round_the_module() {
    let (mut ledger, _, thing) = with_thing("make_transferable");
    for command in [
        Command::SetData { object: FIRST, data: "forged".into() },
        Command::Increment { counter: FIRST },
        Command::Delete { object: FIRST },
        Command::Freeze { object: FIRST },
        Command::Share { object: FIRST },
        Command::Split { coin: FIRST, amount: Amount::ZERO },
        Command::Merge { into: Argument::Input(1), from: FIRST },
        Command::Merge { into: FIRST, from: Argument::Input(1) },
    ] {
        assert_eq!(cause(&ledger.run(&[thing], vec![command.clone()])), Abort::WrongKind(thing), "{command:?}");
    }
}

#[test]
fn an_owner_gives_away_only_what_the_module_made_transferable() {
    for command in [
        Command::Transfer { object: FIRST, to: ALICE },
        Command::GiveToParent { object: FIRST, parent: ObjectId([1; 32]) },
    ] {
        let (mut ledger, _, bound) = with_thing("make");
        assert_eq!(cause(&ledger.run(&[bound], vec![command.clone()])), Abort::ForeignType(bound));

        let (mut ledger, _, free) = with_thing("make_transferable");
        succeeds(&ledger.run(&[free], vec![command]));
        assert_ne!(ledger.owner(free), Owner::Policy(BOB));
    }
}

#[test]
fn an_object_left_without_an_owner_is_the_callers_to_place() {
    let (mut ledger, module, _) = with_thing("make");
    let take = Command::Transfer { object: Argument::Created(0), to: ALICE };

    let [thing] = created(&ledger.run(&[module], vec![call("hand_over_transferable", &[], &[]), take.clone()]));
    assert_eq!(ledger.owner(thing), Owner::Policy(ALICE));
    assert!(matches!(cause(&ledger.run(&[module], vec![call("hand_over", &[], &[]), take])), Abort::ForeignType(_)));
}

#[test]
fn a_caller_cannot_use_what_a_contract_gave_to_another() {
    let (mut ledger, module, thing) = with_thing("make_transferable");
    let created = Argument::Created(0);
    let pass = Command::Call { module: FIRST, function: "read".into(), objects: vec![created], arguments: Vec::new() };
    for misuse in [Command::Transfer { object: created, to: ALICE }, pass] {
        let effects = ledger.run(&[module], vec![call("make_transferable", &[], &[]), misuse]);
        assert!(matches!(cause(&effects), Abort::GivenAway(_)));
    }
    assert_eq!(cause(&ledger.run(&[module, thing], vec![call("give", &[1], &[]); 2])), Abort::GivenAway(thing));
}

#[test]
fn a_shared_object_stays_shared() {
    let (mut ledger, module, thing) = with_thing("make_transferable");
    succeeds(&ledger.call(module, "share", &[thing], &[]));
    let shared = Owner::Shared { initial: ledger.get(thing).unwrap().version };

    for function in ["give", "share", "freeze", "delete"] {
        assert_eq!(cause(&ledger.call(module, function, &[thing], &[])), Abort::NotOwned(thing), "{function}");
    }
    assert_eq!(
        cause(&ledger.run(&[thing], vec![Command::Transfer { object: FIRST, to: BOB }])),
        Abort::NotOwned(thing)
    );
    succeeds(&ledger.call(module, "write", &[thing], &[]));
    assert_eq!(ledger.owner(thing), shared);
}

#[test]
fn a_frozen_object_can_be_read_and_no_more() {
    let (mut ledger, module, thing) = with_thing("make");
    succeeds(&ledger.call(module, "freeze", &[thing], &[]));

    for function in ["write", "give", "share", "freeze", "delete", "pay"] {
        assert_eq!(cause(&ledger.call(module, function, &[thing], &[number(0)])), Abort::Frozen(thing), "{function}");
    }
    succeeds(&ledger.call(module, "read", &[thing], &[]));
}

#[test]
fn a_contract_reads_built_in_objects_but_does_not_change_them() {
    let (mut ledger, module, _) = with_thing("make");
    let commands = vec![Command::CreateData { owner: BOB, data: "note".into() }, Command::CreateCounter { owner: BOB }];
    let [data, counter] = created(&ledger.run(&[], commands));

    for (object, contents) in [(data, "note".into()), (counter, number(0))] {
        assert_eq!(ledger.call(module, "read", &[object], &[]).events[0].payload, contents);
        assert_eq!(cause(&ledger.call(module, "write", &[object], &[])), Abort::WrongKind(object));
    }
}

#[test]
fn a_contract_sees_the_same_on_an_owned_and_on_a_shared_object() {
    let (mut ledger, module, thing) = with_thing("make");
    let look = |ledger: &mut Ledger| {
        let calls = ["kind", "balance", "origin", "read", "counts"].map(|function| call(function, &[1], &[number(1)]));
        ledger.run(&[module, thing], calls.into()).events
    };
    let owned = look(&mut ledger);
    succeeds(&ledger.call(module, "share", &[thing], &[]));

    assert_eq!(owned.len(), 5);
    assert_eq!(look(&mut ledger), owned);
}

#[test]
fn only_a_module_emits_in_its_own_name() {
    let (mut ledger, module, thing) = with_thing("make");
    let event = Event { emitter: module, topic: "thing".into(), payload: vec![1, 2].into() };
    assert_eq!(ledger.call(module, "counts", &[thing], &[number(1), number(2)]).events, std::slice::from_ref(&event));

    let forgery = Command::Emit { emitter: FIRST, topic: event.topic, payload: event.payload };
    assert_eq!(cause(&ledger.run(&[module], vec![forgery])), Abort::EmitterNotAnInput);
}

#[test]
fn a_bad_call_says_what_is_wrong() {
    let (mut ledger, module, thing) = with_thing("make");
    assert_eq!(cause(&ledger.call(module, "missing", &[], &[])), Abort::NoSuchFunction);
    assert_eq!(cause(&ledger.call(module, "memory", &[], &[])), Abort::NoSuchFunction);
    assert_eq!(cause(&ledger.call(thing, "make", &[], &[])), Abort::WrongKind(thing));
    assert_eq!(cause(&ledger.run(&[module], vec![call("make", &[9], &[])])), Abort::NoSuchArgument);
    assert_eq!(cause(&ledger.run(&[module, thing], vec![call("make", &[1, 1], &[])])), Abort::PassedTwice(thing));
}

#[test]
fn a_call_with_too_many_arguments_is_neither_built_nor_decoded() {
    let (ledger, _, thing) = with_thing("make");
    for (count, allowed) in [(16, true), (17, false)] {
        let data = TransactionData {
            chain: ChainId([0; 32]),
            inputs: vec![Input::naming(ledger.get(thing).unwrap())],
            gas: 0,
            budget: Amount(100),
            last_epoch: Epoch(0),
            nonce: 0,
            commands: vec![call("make", &[], &vec![number(1); count])],
        };
        assert_eq!(Transaction::from_bytes(&encode(&data)).is_ok(), allowed);
        assert_eq!(Transaction::new(data).is_ok(), allowed);
    }
}

#[test]
fn code_in_a_data_object_is_not_a_module() {
    let mut ledger = Ledger::new();
    let commands = vec![
        Command::CreateData { owner: BOB, data: puppet().into() },
        Command::Freeze { object: Argument::Created(0) },
    ];
    let [data] = created(&ledger.run(&[], commands));
    assert_eq!(cause(&ledger.call(data, "make", &[], &[])), Abort::WrongKind(data));
}
