//! No failure makes a benchmark look better or whole, and none costs its money.

use crate::harness::*;
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use std::fs;

fn saved(net: &Net, name: &str) -> Value {
    serde_json::from_slice(&fs::read(net.scratch().join(name)).unwrap()).unwrap()
}

/// A generator that has measured for a second.
fn running(net: &Net, flags: &str) -> Background {
    let bench = net.spawn(&format!("--json bench --warmup 0s --metrics 127.0.0.1:0 {flags}"));
    wait_until("the first second", || bench.stderr().contains("\n1s:"));
    bench
}

/// The sum of the samples of `cuttlefish_bench_NAME`.
fn metric(bench: &Background, name: &str) -> f64 {
    let stderr = bench.stderr();
    let url = stderr.lines().find_map(|line| line.strip_prefix("metrics at ")).unwrap();
    let page = agent(DEADLINE).get(url).call().unwrap().body_mut().read_to_string().unwrap();
    let lines = page.lines().filter(|line| line.starts_with(&format!("cuttlefish_bench_{name}")));
    lines.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}

fn on_two_validators(net: &Net, command: &str) {
    net.json(&format!("testnet {command} 2"));
    net.json(&format!("testnet {command} 3"));
}

#[track_caller]
fn assert_only_fees_are_gone(net: &Net, account: &str, before: u64) {
    wait_until("the fees to add up to what the funder has lost", || {
        net.audit()["supply"]["fees"] == (before - net.balance(account)).to_string().as_str()
    });
    assert_eq!(net.json("wallet resume")["returned"], json!([]));
}

#[test]
fn operations_that_time_out_stay_in_the_latencies() {
    let net = Net::up("");
    let bench = running(&net, "--rate 10 --lanes 200 --until-stopped --timeout 10s --output run.json");

    on_two_validators(&net, "pause");
    wait_until("operations to time out", || metric(&bench, "errors_total") >= 20.0);
    on_two_validators(&net, "resume");
    bench.signal(Signal::SIGTERM);
    bench.await_exit();

    let report = saved(&net, "run.json");
    assert!(report["latency_ms"]["p99"].as_f64() > Some(1000.0), "{report:#}");
    assert!(report["lower_bounds"].as_array().unwrap().contains(&json!("p99")));
    let histogram = report["workloads"]["transfer"]["histogram_us"].as_array().unwrap();
    assert_eq!(report["offered"], histogram.iter().map(|bucket| bucket[1].as_u64().unwrap()).sum::<u64>());
    let compared = net.text("bench show run.json --compare run.json");
    assert_mentions(&compared, &[">=", "only a lower bound", "unknown: operations failed"]);
}

#[test]
fn an_outage_as_a_run_ends_is_waited_out() {
    let net = Net::up("");
    let before = net.balance("dave");
    let bench = running(&net, "--rate 20 --until-stopped --output run.json");

    on_two_validators(&net, "kill");
    wait_until("operations to fail", || metric(&bench, "errors_total") > 0.0);
    bench.signal(Signal::SIGTERM);
    wait_until("the report, which does not wait for the money", || net.scratch().join("run.json").exists());
    on_two_validators(&net, "start");

    bench.await_exit().expect(0);
    assert_only_fees_are_gone(&net, "dave", before);
}

#[test]
fn after_two_signals_in_an_outage_the_report_is_given_and_the_wallet_recovers_the_money() {
    let net = Net::up("");
    let before = net.balance("dave");
    let bench = running(&net, "--rate 20 --duration 1h --verify");

    on_two_validators(&net, "pause");
    wait_until("operations to be stuck", || metric(&bench, "in_flight") >= 10.0);
    bench.signal(Signal::SIGINT);
    wait_until("it to stop", || bench.stderr().contains("stopping"));
    bench.signal(Signal::SIGINT);
    let report = bench.await_exit().expect(1).json();
    on_two_validators(&net, "resume");

    assert_eq!([&report["complete"], &report["cut_short"], &report["sustained"]], [false, true, false]);
    let count = |key: &str| report[key].as_u64().unwrap();
    assert!(count("errors") >= 10 && count("offered") == count("finalized") + count("errors") + count("unsent"));
    assert_mentions(&report["not_measured"].to_string(), &["after its first", "reached checkpoints", "interrupted"]);
    assert_mentions(report["error"]["message"].as_str().unwrap(), &["incomplete", "wallet resume"]);
    assert_eq!(net.json("wallet resume")["returned"][0]["account"], "dave");
    assert_only_fees_are_gone(&net, "dave", before);
}

#[test]
fn the_next_run_recovers_the_money_of_a_killed_generator_and_leaves_a_living_one_alone() {
    let net = Net::up("--delay 20ms");
    let before = net.balance("dave");
    let mix = "transfer,swap,multisig,stablecoin,shared-counter,unlock,contention,batch,contract";
    let living = running(&net, "--rate 2 --until-stopped");
    let doomed = running(&net, &format!("--workload {mix} --batch-size 10 --rate 45 --until-stopped"));

    doomed.signal(Signal::SIGKILL);
    doomed.await_exit();
    let next = net.run("bench --rate 1 --duration 1s --warmup 0s").expect(0);

    assert_eq!(next.stderr.matches("from an earlier benchmark").count(), 1, "{}", next.stderr);
    living.signal(Signal::SIGTERM);
    assert_eq!(living.await_exit().expect(0).json()["errors"], 0);
    assert_only_fees_are_gone(&net, "dave", before);
}

#[test]
fn a_sweep_that_cannot_go_on_keeps_its_runs_and_says_what_is_missing() {
    // Enough for the lanes of 2 and 4 a second, but not for those of 300.
    let net = Net::up("--validators 1 --fund erin=100000000");

    let flags = "--from erin --sweep 2,4,300 --duration 1s --warmup 0s --seed 7 --output sweep.json --html sweep.html";
    let text = net.run(&format!("bench {flags}")).expect(1).stdout;

    let report = saved(&net, "sweep.json");
    assert_eq!(report["runs"].as_array().unwrap().len(), 2);
    assert_eq!([&report["complete"], &report["saturated"]], [false, false]);
    let page = fs::read_to_string(net.scratch().join("sweep.html")).unwrap();
    for shown in [&text, &page] {
        assert_mentions(shown, &["Not measured: the run at 300 a second (cannot fund", "seed 7"]);
        assert!(!shown.contains("highest sustained"));
    }
    assert_eq!(report["build"]["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(report["rules"], net.json("testnet status")["rules"]);
    assert_eq!(report["settings"]["duration"], "1s");
    assert!(report["machine"]["cores"].as_u64() > Some(0));
    assert_only_fees_are_gone(&net, "erin", 100_000_000);
}

#[test]
fn a_sweep_that_is_killed_leaves_the_runs_that_had_ended() {
    let net = Net::up("--validators 1");
    let rates = vec!["2"; 500].join(",");
    let bench = net.spawn(&format!("bench --sweep {rates} --duration 1s --warmup 0s --output sweep.json"));

    wait_until("the first run", || net.scratch().join("sweep.json").exists());
    bench.signal(Signal::SIGKILL);
    bench.await_exit();

    assert_mentions(&net.text("bench show sweep.json"), &["INCOMPLETE", "the generator had not finished"]);
}
