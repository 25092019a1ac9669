//! If the money is there, the payment works. If it is not, nothing is spent, and the figure given is exact.

use crate::harness::*;
use serde_json::json;

fn needed_in(refusal: &str) -> u64 {
    refusal.split_once("needs ").unwrap().1.split(',').next().unwrap().parse().unwrap()
}

#[test]
fn an_overdraft_costs_nothing_and_paying_as_much_less_as_it_says_works() {
    let net = Net::up("--validators 1 --fund few=3x1000 --fund many=50x1000 --fund dust=200x20");
    for (account, balance) in [("few", 3000), ("many", 50_000), ("dust", 4000)] {
        let refusal =
            |amount| net.error(&format!("pay --from {account} --to bob --amount {amount}"), 1, "insufficient_funds");
        let most = balance - (needed_in(&refusal(balance)) - balance);

        assert_mentions(&refusal(most + 1), &["nothing was sent"]);
        assert_eq!(net.balance(account), balance);
        assert_eq!(fee_of(&net.pay(account, "bob", most)), balance - most);
    }
}

#[test]
fn every_way_to_build_takes_many_coins_or_names_the_merge_that_lets_it() {
    let net = Net::up("--validators 1 --fund erin=60x1000 --fund dust=120x100");
    net.json("swap --from erin --give 55000 --with bob --take 5 --out swap.toml");
    net.json("pay --from erin --to bob --amount 55000 --out erin.toml");
    net.json("sign erin.toml --as erin");
    assert_eq!(net.json("submit erin.toml")["status"], "success");

    let build = "pay --from dust --to bob --amount 11000 --out dust.toml";
    assert_mentions(&net.error(build, 1, "insufficient_funds"), &["merge --from dust`"]);
    net.json(&format!("{build} --sponsor carol"));
    let merged = net.json("merge --from dust");
    assert_eq!((net.coins("dust").len(), net.balance("dust")), (1, 12_000 - fee_of(&merged)));
    net.json(build);
    assert_eq!(net.json("merge --from dust")["fee"], "0");
}

#[test]
fn paying_all_empties_an_account_whoever_pays_the_fee() {
    let net = Net::up("--validators 1 --fund erin=70x50 --fund crumbs=30x5 --fund poor=9x20 --fund payee=1");
    let paid = net.json("pay --from erin --to payee --amount all");
    let amount = 3500 - fee_of(&paid);
    assert_eq!(
        (&paid["amount"], net.balance("payee"), net.coins("erin")),
        (&json!(amount.to_string()), 1 + amount, vec![])
    );

    let all = "pay --from crumbs --to payee --amount all";
    assert_mentions(&net.error(all, 1, "insufficient_funds"), &["--sponsor"]);
    assert_eq!(net.json(&format!("{all} --sponsor poor"))["amount"], "150");
    assert_eq!((net.balance("payee"), net.coins("crumbs")), (151 + amount, vec![]));
}
