//! One order pays once: through kills, pruning and repeats.

use crate::{
    harness::*,
    wallet::{crash_paying, in_flight},
};
use cuttlefish_protocol::Address;
use nix::sys::signal::Signal;
use serde_json::json;
use std::{collections::BTreeMap, fmt::Write, fs, thread, time::Duration};

fn advice_in(message: &str) -> &str {
    message.split('`').find_map(|quoted| quoted.strip_prefix("cuttlefish ")).unwrap()
}

#[test]
fn a_payment_that_ran_unseen_and_was_pruned_is_made_again_only_on_the_users_word() {
    let net = Net::up("--validators 1 --retain-epochs 1 --fund solo=4x1000 --fund payee=1");
    let (client, pay) = (net.client(), "pay --from solo --to payee --amount 1500");
    let lost = crash_paying(&net, 1500);
    let digest = block_on(client.execute(lost)).unwrap().effects.transaction;
    (0..3).for_each(|_| drop(net.json("testnet advance-epoch")));
    wait_until("pruning", || block_on(client.outcome(digest)).unwrap().is_none());

    let refusal = net.error(pay, 1, "refused");
    assert_eq!(net.json("wallet resume")["recovered"][0]["outcome"], "unresolved");
    net.error(pay, 1, "refused");
    let pending = &net.json("wallet pending")["pending"][0];
    assert_eq!((&pending["state"], &pending["payments"][0]["amount"]), (&json!("unknown"), &json!("1500")));
    assert_eq!(net.balance("payee"), 1501);

    net.json(advice_in(&refusal));
    net.json(pay);
    assert_eq!((net.balance("payee"), in_flight(&net)), (3001, vec![]));
}

#[test]
fn a_key_gives_its_first_result_again_even_with_no_network() {
    let net = Net::up("--validators 1 --fund payee=1");
    let pay = "pay --from alice --to payee --amount 5 --key invoice-17";
    let racers: Vec<_> = (0..4).map(|_| net.spawn(&format!("--json {pay}"))).collect();
    let results: Vec<_> = racers.into_iter().map(|racer| racer.finish().expect(0).json()).collect();
    assert_eq!(results.iter().filter(|paid| paid["repeated"] == false).count(), 1);
    assert!(results.iter().all(|paid| ["digest", "fee", "created"].iter().all(|key| paid[key] == results[0][key])));

    for other in ["--from alice --amount 6", "--from bob --amount 5", "--from alice --amount 5 --sponsor bob"] {
        assert_mentions(
            &net.error(&format!("pay {other} --to payee --key invoice-17"), 1, "refused"),
            &["another order"],
        );
    }
    let grant = net.json("faucet payee --key invoice-17");
    net.json("testnet down");
    net.json("testnet up --detach");
    assert_eq!(net.json("faucet payee --key invoice-17"), grant);
    assert_mentions(&net.error("faucet bob --key invoice-17", 1, "refused"), &["another order"]);
    assert_eq!(net.json(pay)["digest"], results[0]["digest"]);
    assert_eq!(net.balance("payee"), 1_000_000_006);
}

#[test]
fn a_result_that_could_not_be_printed_is_given_again() {
    let net = Net::up("--validators 1 --fund payee=1");
    let full = fs::OpenOptions::new().write(true).open("/dev/full").unwrap();
    let lost = net.command("pay --from alice --to payee --amount 5").stdout(full).output().unwrap();

    assert_eq!(lost.status.code(), Some(1));
    let full = fs::OpenOptions::new().write(true).open("/dev/full").unwrap();
    assert_eq!(net.command("--json wallet resume").stdout(full).output().unwrap().status.code(), Some(1));
    assert_eq!(net.pay("alice", "payee", 5)["repeated"], true);
    assert_eq!(net.balance("payee"), 6);
}

#[test]
fn a_damaged_journal_is_named_and_stops_no_other_account() {
    let net = Net::up("--validators 1 --fund solo=1000 --fund payee=1");
    crash_paying(&net, 5);
    let journal = format!("wallet/journal/{}/{}.toml", net.network().genesis.chain(), net.address("bob"));
    fs::write(net.dir().join(&journal), "").unwrap();

    assert_mentions(&net.error("pay --from bob --to payee --amount 1", 1, "bad_file"), &[&journal, "move it away"]);
    assert_eq!(net.run("--json wallet pending").expect(1).json()["pending"][0]["account"], "solo");
    assert_eq!(net.run("--json wallet resume").expect(1).json()["recovered"][0]["outcome"], "finished");
    fs::remove_file(net.dir().join(journal)).unwrap();
    net.pay("bob", "payee", 1);
}

#[test]
fn a_file_of_ten_thousand_rows_killed_at_random_moments_pays_each_row_once() {
    const ROWS: u64 = 10_000;
    let net = Net::up("--validators 1");
    let payees: Vec<_> = (0..10).map(|number| Address([number + 1; 32])).collect();
    let (mut text, mut owed) = ("to,amount\n".to_owned(), BTreeMap::<_, Vec<_>>::new());
    for row in 0..ROWS {
        // Each row has one twin, which is a payment of its own.
        let (payee, amount) = (payees[row as usize % payees.len()], 1 + row % (ROWS / 2));
        writeln!(text, "{payee},{amount}").unwrap();
        owed.entry(payee).or_default().push(amount);
    }
    fs::write(net.scratch().join("payroll.csv"), text).unwrap();
    let pay = "--json pay --from alice --file payroll.csv --timeout 100s";
    let orders = net.dir().join(format!("wallet/journal/{}/orders.log", net.network().genesis.chain()));
    let progress = || fs::metadata(&orders).map_or(0, |file| file.len());

    let mut kills = 0;
    for _ in 0..8 {
        let (mut paying, until) = (net.spawn(pay), progress() + rand::random_range(1..400_000));
        while !paying.has_exited() && progress() < until {
            thread::sleep(Duration::from_millis(1));
        }
        thread::sleep(Duration::from_micros(rand::random_range(0..20_000)));
        if !paying.has_exited() {
            paying.signal(Signal::SIGKILL);
        }
        kills += usize::from(paying.finish().status.is_none());
    }
    let (finished, again) = (net.run(pay).expect(0).json(), net.run(pay).expect(0).json());

    assert!(kills > 0);
    let digests =
        |report: &serde_json::Value| Vec::from_iter(report["payments"].as_array().unwrap().iter().map(digest_of));
    assert_eq!((digests(&finished).len(), &again["repeated"]), (ROWS as usize, &json!(ROWS)));
    assert!(digests(&finished) == digests(&again));
    for (payee, mut amounts) in owed {
        let coins = block_on(net.client().coins(payee)).unwrap();
        let mut paid: Vec<_> = coins.iter().map(|coin| coin.coin().unwrap().0).collect();
        paid.sort();
        amounts.sort();
        assert!(paid == amounts, "{payee} has {} coins for {} rows", paid.len(), amounts.len());
    }
    assert_eq!(in_flight(&net), []);
}

#[test]
fn a_file_with_a_bad_row_or_too_large_a_sum_sends_nothing() {
    let net = Net::up("--validators 1 --fund solo=1000");
    let pay = |rows: &str, flags: &str| {
        fs::write(net.scratch().join("rows.csv"), format!("To;Amount\r\nbob;100,00\r\n{rows}")).unwrap();
        format!("pay --from solo --file rows.csv {flags}")
    };
    assert_mentions(&net.error(&pay("carol;1.000\r\n", ""), 1, "bad_file"), &["line 3", "ambiguous"]);
    assert_mentions(&net.error(&pay("\r\nTotal;100\r\n", ""), 1, "not_found"), &["line 4", "Total"]);
    assert_mentions(&net.error(&pay("carol;900\r\n", ""), 1, "insufficient_funds"), &["needs 1016"]);
    assert_eq!(net.balance("solo"), 1000);

    assert_eq!(net.json(&pay("carol;1\r\n", "--key june"))["paid"], 2);
    assert_mentions(&net.error(&pay("carol;1\r\ndave;2\r\n", "--key june"), 1, "refused"), &["--amend"]);
    let amended = net.json(&pay("carol;1\r\ndave;2\r\n", "--key june --amend"));
    assert_eq!((&amended["paid"], &amended["repeated"]), (&json!(1), &json!(2)));
    assert_eq!(net.json(&pay("carol;1\r\n", "--key july"))["paid"], 2);
}
