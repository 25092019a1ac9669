//! The demo's applications. A scenario checks its own results; these check the paths that it reports.

use crate::harness::*;
use serde_json::Value;

/// The steps whose command starts with `command`, each as its path or its error.
fn ends(report: &Value, command: &str) -> Vec<String> {
    let steps = report["steps"].as_array().unwrap().iter();
    let chosen = steps.filter(|step| step["command"].as_str().unwrap().starts_with(command));
    let end = |step: &Value| {
        assert!(step["latency_ms"].is_number(), "{step}");
        let aborted = (step["status"] == "aborted").then_some("aborted");
        aborted.or(step["path"].as_str()).or(step["error"].as_str()).unwrap().to_owned()
    };
    chosen.map(end).collect()
}

fn demo(arguments: &str) -> Value {
    let net = Net::empty();
    let report = net.json(&format!("demo {arguments}"));
    assert_eq!(report["consistent"], true, "{report}");
    assert!(net.processes().is_empty());
    report
}

#[test]
fn swap() {
    assert_eq!(ends(&demo("swap"), "submit"), ["fast", "locked", "consensus", "refused"]);
}

#[test]
fn multisig() {
    assert_eq!(ends(&demo("multisig --validators 5"), "submit"), ["refused", "fast", "fast"]);
}

#[test]
fn stablecoin() {
    let report = demo("stablecoin");
    assert_eq!(ends(&report, "pay"), ["fast"; 2]);
    assert_eq!(ends(&report, "currency"), ["fast"; 4]);
    assert_eq!([ends(&report, "data"), ends(&report, "transfer")].concat(), ["aborted"; 4]);
}

#[test]
fn contention() {
    let increments = ends(&demo("contention --signatures bls"), "counter increment");
    assert_eq!((increments.len(), increments[0].as_str()), (5, "fast"));
}

#[test]
fn cross_chain() {
    let report = demo("cross-chain");
    assert_eq!(ends(&report, "transfer"), ["refused", "fast"]);
    assert_eq!(report["audits"].as_array().unwrap().len(), 2);
}
