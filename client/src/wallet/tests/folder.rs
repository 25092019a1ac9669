use super::*;
use crate::wallet::{Account, StoreError, Wallet};
use std::{collections::BTreeSet, fs, os::unix::fs::PermissionsExt, thread};
use tempfile::{TempDir, tempdir};

pub(super) fn wallet() -> (TempDir, Wallet) {
    let folder = tempdir().unwrap();
    let wallet = Wallet::open_or_create(folder.path().join("wallet")).unwrap();
    (folder, wallet)
}

#[test]
fn keys_are_private_and_never_replaced() {
    let (_folder, wallet) = wallet();
    let alice = wallet.ensure_account("alice").unwrap();
    let mode = |path: &str| fs::metadata(wallet.path().join(path)).unwrap().permissions().mode() & 0o777;
    assert_eq!((mode(""), mode("accounts/alice.toml")), (0o700, 0o600));

    assert!(matches!(wallet.add("alice", &Account::generate()), Err(StoreError::NameTaken(_))));
    let onto_a_key = Account::generate().export(&wallet.path().join("accounts/alice.toml"));
    assert!(matches!(onto_a_key, Err(StoreError::FileExists(_))));
    assert_eq!(Address::of_key(wallet.secret_key(&alice.to_string()).unwrap().public()), alice);
}

#[test]
fn racing_for_a_new_wallet_and_name_gives_everyone_the_same_key() {
    let folder = tempdir().unwrap();
    let race = || Wallet::open_or_create(folder.path().join("a/b")).unwrap().ensure_account("alice").unwrap();
    let addresses: BTreeSet<_> =
        thread::scope(|scope| [(); 8].map(|()| scope.spawn(race)).map(|racer| racer.join().unwrap()).into());
    assert_eq!(addresses.len(), 1);
}

#[test]
fn a_name_cannot_leave_the_folder_or_pass_for_an_address() {
    let (_folder, wallet) = wallet();
    for name in ["", "../x", "a/b", "a.b", "Alice", "1st", "a b", "é", "a\n", &"a".repeat(64)] {
        assert!(matches!(wallet.add(name, &Account::generate()), Err(StoreError::BadName(_))), "{name:?}");
    }
    assert!(matches!(wallet.address("../wallet"), Err(StoreError::UnknownAccount(_))));
}

#[test]
fn an_export_carries_a_whole_policy_and_no_secret_unless_asked() {
    let (folder, _) = wallet();
    let board = policy("2 of (key(1), key(2), key(3))");
    let round_trip = |name: &str, account: Account| {
        let path = folder.path().join(name);
        account.export(&path).unwrap();
        let windows = format!("\u{feff}{}", fs::read_to_string(&path).unwrap().replace('\n', "\r\n"));
        fs::write(&path, windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
        Account::import(&path).unwrap()
    };
    assert!(matches!(round_trip("a", Account::Policy(board.clone())), Account::Policy(read) if read == board));
    assert!(matches!(round_trip("b", Account::Key(key(1))), Account::Key(read) if read.seed() == [1; 32]));
    assert!(
        matches!(round_trip("c", Account::Key(key(1)).without_secret()), Account::Contact(read) if read == key(1).public())
    );
}

#[test]
fn a_damaged_or_newer_file_is_named_and_its_secret_is_not() {
    let (_folder, wallet) = wallet();
    wallet.add("alice", &Account::Key(key(0xab))).unwrap();
    let path = wallet.path().join("accounts/alice.toml");
    fs::write(&path, fs::read_to_string(&path).unwrap().replace("ab\"", "\"")).unwrap();
    let damaged = wallet.accounts().unwrap_err().to_string();
    assert!(
        damaged.contains("alice.toml") && damaged.contains("64 hex digits") && !damaged.contains("abab"),
        "{damaged}"
    );

    fs::write(wallet.path().join("wallet.toml"), "format = 2").unwrap();
    assert!(Wallet::open_or_create(wallet.path()).unwrap_err().to_string().contains("wallet format 2"));
}

#[test]
fn a_keyring_has_the_keys_of_those_named_and_no_others() {
    let (_folder, wallet) = wallet();
    (1..=3).for_each(|n| _ = wallet.add(&format!("k{n}"), &Account::Key(key(n))).unwrap());
    let pair = wallet.add("pair", &Account::Policy(policy("and(key(1), key(2))"))).unwrap();
    let keys = |signer| wallet.keyring(&[signer]).unwrap().keys.into_keys().collect::<BTreeSet<_>>();
    assert_eq!(keys(account(3)), [key(3).public()].into());
    assert_eq!(keys(pair), [key(1).public(), key(2).public()].into());
}
