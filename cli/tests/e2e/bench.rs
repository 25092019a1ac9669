//! The load generator works. How fast is not asserted.

use crate::harness::*;
use nix::sys::signal::Signal;
use serde_json::Value;
use std::fs;

const BRIEFLY: &str = "--duration 1s --warmup 0s";

#[track_caller]
fn assert_all_final(run: &Value, offered: u64) {
    assert_eq!([&run["offered"], &run["finalized"], &run["errors"]], [offered, offered, 0], "{run:#}");
    assert!(run["latency_ms"]["p99"].as_f64() >= run["latency_ms"]["p50"].as_f64());
    assert!(run["latency_ms"]["p50"].as_f64() > Some(0.0));
}

#[test]
fn every_workload_is_final_and_checkpointed_and_only_fees_are_spent() {
    let net = Net::up("");
    let before = net.balance("dave");
    let workloads =
        ["transfer", "swap", "multisig", "stablecoin", "shared-counter", "unlock", "contention", "batch", "contract"];
    let mix = workloads.join(",");

    let report = net.json(&format!(
        "bench --workload {mix} --rate 9 --duration 3s --warmup 0s --conflicts 100 --batch-size 5 --objects 1200 --verify"
    ));

    assert_all_final(&report, 27);
    workloads.iter().for_each(|name| assert_eq!(report["workloads"][name]["finalized"], 3, "{name}"));
    assert_eq!([&report["verification"]["transactions"], &report["verification"]["missing"]], [27, 0]);
    assert!(report["finalized_per_s"].is_number() && report["checkpointed_per_s"].is_number());
    net.await_metric(0, "unlocks_total", |settled| settled >= 3.0);
    wait_until("the fees to add up to what dave has lost", || {
        net.audit()["supply"]["fees"] == (before - net.balance("dave")).to_string().as_str()
    });
    assert!(net.audit()["validators"][0]["objects"].as_u64() > Some(1200));
}

#[test]
fn one_account_pays_in_shared_transactions_and_leaves_nothing_in_flight() {
    let net = Net::up("--delay 20ms");

    let run = net.run("--json bench --workload one-account --rate 200 --lanes 400 --duration 2s --warmup 0s --verify");

    assert!(!run.stderr.contains("funds"), "{}", run.stderr);
    let report = run.expect(0).json();
    assert_all_final(&report, 400);
    assert!((1..400).contains(&report["verification"]["transactions"].as_u64().unwrap()));
    assert_eq!(net.json("wallet pending")["pending"], serde_json::json!([]));
}

#[test]
fn sweeps_and_searches_are_saved_compared_and_drawn() {
    let net = Net::up("--validators 1");

    let sweep = net.json(&format!("bench --sweep 3,6 {BRIEFLY} --output sweep.json"));
    let search = net.json(&format!(
        "bench --find-max --rate 2 --max-rate 4 --max-p50 1m {BRIEFLY} --compare sweep.json --html page.html"
    ));

    assert_all_final(&sweep["runs"][0], 3);
    assert_all_final(&sweep["runs"][1], 6);
    assert!(search["rate"].as_f64() <= Some(4.0));
    assert_eq!(search["comparison"]["changes"][0]["before"], sweep["rate"]);
    let page = fs::read_to_string(net.scratch().join("page.html")).unwrap();
    assert_mentions(&page, &["Latency against throughput", "Throughput over time", "Against the earlier report"]);
    assert_mentions(&net.text("bench show sweep.json"), &["transfer on 1 validator ", "checkpointed/s"]);
}

#[test]
fn generators_side_by_side_outlast_faults_and_epochs_and_their_reports_merge() {
    let net = Net::up("");
    let flags = "--json bench --workload transfer=3,unlock --rate 4 --warmup 0s --until-stopped --metrics 127.0.0.1:0";
    let generators = ["a.json", "b.json"].map(|file| net.spawn(&format!("{flags} --output {file}")));
    let count = |generator: &Background, name: &str| {
        let url = eventually("the metrics address", || {
            Some(generator.stderr().lines().next()?.strip_prefix("metrics at ")?.to_owned())
        });
        let page = agent(DEADLINE).get(url).call().unwrap().body_mut().read_to_string().unwrap();
        let lines = page.lines().filter(|line| line.starts_with(&format!("cuttlefish_bench_{name}{{")));
        lines
            .map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap())
            .reduce(|sum, value| sum + value)
            .unwrap()
    };
    let await_more = |name: &str| {
        for generator in &generators {
            let before = count(generator, name);
            wait_until(&format!("{name} to grow"), || count(generator, name) > before + 3);
        }
    };

    await_more("finalized_total");
    net.json("testnet kill 3");
    net.json("testnet advance-epoch");
    await_more("finalized_total");
    net.json("testnet kill 2");
    await_more("errors_total");
    net.json("testnet start 2");
    await_more("finalized_total");
    generators.iter().for_each(|generator| generator.signal(Signal::SIGTERM));
    let reports = generators.map(|generator| generator.await_exit().expect(0).json());

    let merged = net.json("bench merge a.json b.json");
    let finalized: u64 = reports.iter().map(|report| report["finalized"].as_u64().unwrap()).sum();
    assert_eq!((merged["finalized"].as_u64(), merged["rate"].as_f64()), (Some(finalized), Some(8.0)));
    assert!(merged["error_causes"]["no_quorum"].as_u64() > Some(0));
    assert_mentions(&net.error("bench merge a.json a.json", 1, "bad_file"), &["twice"]);
    net.audit();
}

#[test]
fn the_contention_experiment_runs_each_strategy_and_draws_them() {
    let net = Net::up("--epoch 3s");

    let experiment = net.json(&format!("bench contention --rate 2 --conflicts 0,100 {BRIEFLY} --svg plot.svg"));

    let trials = experiment["trials"].as_array().unwrap();
    assert_eq!(trials.len(), 6);
    trials.iter().for_each(|trial| assert_eq!([&trial["finalized"], &trial["errors"]], [2, 0], "{trial}"));
    let plot = fs::read_to_string(net.scratch().join("plot.svg")).unwrap();
    assert_mentions(&plot, &["FastUnlock", "shared object", "wait for the epoch", "Goodput"]);
}

#[test]
fn a_benchmark_that_cannot_run_says_why_and_costs_nothing() {
    let net = Net::up("--validators 1 --fund poor=1000");
    let before = net.balance("dave");

    for (flags, status, code, cause) in [
        ("--workload tranfer --rate 1", 2, "usage", "is not one of transfer"),
        ("--workload swap", 2, "usage", "--rate"),
        ("--rate 0", 2, "usage", "a rate is from"),
        ("--rate NaN", 2, "usage", "a rate is from"),
        ("--rate 1 --duration 0s", 2, "usage", "at least 1s"),
        ("--rate 1 --conflicts 101", 2, "usage", "from 0 to 100"),
        ("--rate 1 --batch-size 1", 2, "usage", "2 to 500 owners"),
        ("contention", 2, "usage", "waits for epochs to end"),
        ("--rate 1 --html nowhere/page.html", 1, "bad_file", "cannot write nowhere/page.html"),
        ("--rate 1 --compare absent.json", 1, "bad_file", "cannot read absent.json"),
        ("--rate 1 --from poor", 1, "insufficient_funds", "cannot fund the benchmark"),
    ] {
        assert_mentions(&net.error(&format!("bench {flags}"), status, code), &[cause]);
    }

    assert_eq!((net.balance("dave"), net.balance("poor")), (before, 1000));
    net.json("testnet kill 0");
    net.error("bench --rate 1", 4, "no_quorum");
}
