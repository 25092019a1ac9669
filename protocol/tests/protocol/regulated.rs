use crate::{fixture::*, ledger::*};
use cuttlefish_protocol::{
    Argument::Created,
    policy::{Evidence, Policy, Term},
    *,
};

/// A capability, and two coins of 100 that account 1 holds.
fn issued() -> (Ledger, ObjectId, [ObjectId; 2]) {
    let mut ledger = Ledger::new();
    let capability = ledger.create(&[], [new_currency()]);
    let coins = [(); 2].map(|()| ledger.create(&[capability], [mint(FIRST, 100)]));
    (ledger, capability, coins)
}

/// Everything that a holder could try with the coin in `FIRST`, given another in `SECOND`.
fn uses() -> [Command; 10] {
    [
        transfer(FIRST, 2),
        Command::GiveToParent { object: FIRST, parent: id(1) },
        split(FIRST, 1),
        Command::Merge { into: SECOND, from: FIRST },
        Command::Merge { into: FIRST, from: SECOND },
        Command::Share { object: FIRST },
        Command::Freeze { object: FIRST },
        Command::Delete { object: FIRST },
        Command::SetData { object: FIRST, data: "x".into() },
        emit(FIRST),
    ]
}

fn set_blocked(blocked: bool) -> [Command; 1] {
    [Command::SetBlocked { capability: FIRST, coin: SECOND, blocked }]
}

#[test]
fn no_command_sheds_the_issuers_clause() {
    for command in uses() {
        let (mut ledger, capability, coins) = issued();
        ledger.run(&coins, [command]);
        for object in ledger.objects.values().filter(|object| matches!(object.contents, Contents::RegulatedCoin(_))) {
            let clause = Policy::regulated(Policy::Hidden(object.holder().unwrap()), capability);
            assert_eq!(object.owner, Owner::Policy(clause.root()));
        }
    }
}

#[test]
fn a_holder_pays_but_cannot_mix_currencies_publish_or_burn() {
    let (mut ledger, _, [coin, _]) = issued();
    let paid = ledger.create(&[coin], [split(FIRST, 30), transfer(Created(0), 2)]);
    assert_eq!((ledger.regulated(paid).holder, ledger.regulated(paid).amount), (account(2), Amount(30)));

    assert_eq!(ledger.abort(&[coin], [Command::Merge { into: GAS, from: FIRST }]), Abort::CannotMerge);
    let own_currency = [new_currency(), mint(Created(0), 0), Command::Merge { into: Created(1), from: FIRST }];
    assert_eq!(ledger.abort(&[coin], own_currency), Abort::CannotMerge);
    for command in
        [Command::Share { object: FIRST }, Command::Freeze { object: FIRST }, Command::Delete { object: FIRST }]
    {
        assert_eq!(ledger.abort(&[coin], [command]), Abort::WrongKind(coin));
    }
}

#[test]
fn a_blocked_coin_aborts_every_command_until_its_own_issuer_unblocks_it() {
    let (mut ledger, capability, coins) = issued();
    ledger.succeed(&[capability, coins[0]], set_blocked(true));
    for command in uses() {
        assert_eq!(ledger.abort(&coins, [command]), Abort::Blocked(coins[0]));
    }
    let impostor = ledger.create(&[], [new_currency()]);
    assert_eq!(ledger.abort(&[impostor, coins[0]], set_blocked(false)), Abort::WrongKind(coins[0]));
    assert_eq!(ledger.abort(&[coins[1], coins[0]], set_blocked(false)), Abort::WrongKind(coins[1]));

    ledger.succeed(&[capability, coins[0]], set_blocked(false));
    ledger.succeed(&coins, [transfer(FIRST, 2)]);
}

#[test]
fn the_issuer_can_name_a_holders_coin_but_not_spend_it() {
    let (mut ledger, capability, [coin, other]) = issued();
    let clause = Policy::regulated(Policy::Hidden(account(1)), capability);
    let owned = [coin, capability].map(|id| (id, ledger.objects[&id].owner.address().unwrap()));
    assert_eq!(Evidence::assume([key(4).public()], [clause.clone()], []).authorized(&owned, &at(0)).len(), 2);
    assert!(Evidence::assume([key(2).public()], [clause], []).authorized(&owned, &at(0)).is_empty());
    let holder = Policy::regulated(Policy::leaf(Term::PublicKey(key(1).public())), capability);
    assert_eq!(Evidence::assume([key(1).public()], [holder], []).authorized(&owned, &at(0)), [coin].into());

    for command in uses() {
        assert_eq!(ledger.abort(&[coin, other, capability], [command]), Abort::IssuerCannotSpend);
    }
}

#[test]
fn a_capability_stays_owned_and_its_supply_cannot_wrap() {
    let (mut ledger, capability, _) = issued();
    for command in
        [Command::Share { object: FIRST }, Command::Freeze { object: FIRST }, Command::Delete { object: FIRST }]
    {
        assert_eq!(ledger.abort(&[capability], [command]), Abort::WrongKind(capability));
    }
    assert_eq!(ledger.abort(&[capability], [mint(FIRST, u64::MAX)]), Abort::Overflow);
}

#[test]
fn a_regulated_coin_pays_no_fee() {
    let (mut ledger, _, [coin, _]) = issued();
    ledger.coins[0] = coin;
    assert_eq!(ledger.abort(&[], []), Abort::GasUnfunded);
    assert_eq!(ledger.regulated(coin).amount, Amount(100));
}
