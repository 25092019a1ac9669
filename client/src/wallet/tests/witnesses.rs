use super::*;
use cuttlefish_protocol::{Currency, policy::Term};

/// Signs a transaction on `named` and a coin of account 1.
fn sign(keyring: &Keyring, named: &[Object]) -> Result<SignedTransaction, WalletError> {
    let Plan { transaction, inputs } = plan(&Intent::new(account(1)), named, &[coin(1, account(1), 100)])?;
    let signed = keyring.sign(transaction, &inputs, NOW)?;
    assert!(is_authorized(&signed, &inputs));
    Ok(signed)
}

#[test]
fn only_the_keys_and_branches_that_are_needed_are_shown() {
    let owner = policy("or(3 of (2 * key(1), key(2), key(3)), and(key(4), after(now+1d)))");
    let witness = sign(&keyring(&[1, 2, 3, 4], &[&owner]), &[data(9, owner.root())]).unwrap().witness;
    assert_eq!(witness.signatures.len(), 2);
    assert_eq!(witness.policies[0].terms(), [1, 2].map(|n| Term::PublicKey(key(n).public())).each_ref());

    let short = sign(&keyring(&[1, 4], &[&owner]), &[data(9, owner.root())]);
    assert!(matches!(short, Err(WalletError::Unauthorized(object)) if object.id == id(9)));
}

#[test]
fn a_line_of_parents_opens_in_any_order_and_a_cycle_never() {
    let child = |n, parent| data(n, Address::of_parent(id(parent)));
    let signed = sign(&keyring(&[1], &[]), &[child(7, 8), child(8, 9), data(9, account(1))]).unwrap();
    assert!(signed.witness.policies.is_empty());
    assert!(sign(&keyring(&[1], &[]), &[child(7, 8), child(8, 7)]).is_err());
}

#[test]
fn a_regulated_coin_opens_for_any_kind_of_holder_and_for_its_issuer() {
    let board = policy("2 of (key(1), key(2))");
    let held = |holder| regulated(9, holder, 5, false);
    assert!(sign(&keyring(&[1], &[]), &[held(account(1))]).is_ok());
    assert!(sign(&keyring(&[1, 2], &[&board]), &[held(board.root())]).is_ok());
    assert!(sign(&keyring(&[1], &[]), &[held(Address::of_parent(id(8))), data(8, account(1))]).is_ok());

    let currency = Contents::Capability(Currency { name: "shell".into(), supply: Amount(5) });
    assert!(sign(&keyring(&[1], &[]), &[held(account(2)), object(200, Owner::Policy(account(1)), currency)]).is_ok());
    assert!(sign(&keyring(&[1], &[]), &[held(account(2))]).is_err());
}

#[test]
fn an_unlocks_gas_does_not_lean_on_a_parent() {
    let owner = policy(&format!("or(object({}), key(2))", id(8)));
    let keys = [data(8, account(1)), coin(9, owner.root(), 100)];
    let signers = |gas| keyring(&[1, 2], &[&owner]).means.authority(&keys, gas, NOW).signers().count();
    assert_eq!([signers(None), signers(Some(id(9)))], [1, 2]);
}
