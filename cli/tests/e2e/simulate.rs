//! `simulate` needs no testnet.

use crate::harness::*;

#[test]
fn a_seed_gives_the_same_trace_each_time() {
    let net = Net::empty();
    let trace = net.text("simulate --seed 1 --trace");

    assert_mentions(&trace, &["v0 starts", "achieved: EpochEnd", "1 run,", "0 failed"]);
    assert!(trace == net.text("simulate --seed 1 --trace"));
}

#[test]
fn a_search_reports_its_runs_and_failures() {
    let net = Net::empty();
    let clean = net.json("simulate --seeds 2 --first 5");
    assert_eq!((clean["runs"].as_u64(), clean["failures"].as_array().map(Vec::len)), (Some(2), Some(0)));

    let search = |first| net.run(&format!("simulate --seeds 2 --first {first} --too-many-faulty --json"));
    let mut searches = (0..100).step_by(2).map(search);
    let broken = searches.find(|outcome| outcome.json()["failures"][0].is_object()).unwrap().expect(1).json();
    let failure = &broken["failures"][0];
    let replay = net.run(&format!("simulate --seed {} --too-many-faulty --json", failure["seed"])).expect(1).json();
    assert!(failure["invariant"].is_string());
    assert_eq!(replay["failures"][0], *failure);
}

#[test]
fn seeds_that_make_no_sense_are_usage_errors() {
    let net = Net::empty();
    let past_the_end = format!("--seeds 2 --first {}", u64::MAX);
    for arguments in ["", "--seeds 0", "--seed 1 --seeds 2", "--seeds 2 --trace", "--seed 1 --first 2", &past_the_end] {
        net.error(&format!("simulate {arguments}"), 2, "usage");
    }
}

#[test]
fn committees_are_measured_in_virtual_time() {
    let net = Net::empty();
    let report = net.json("bench-simulated --validators 4 --rate 2 --duration 1s --regions dallas,tokyo");

    let p50 = |run: usize| report["runs"][run]["latency_ms"]["p50"].as_f64().unwrap();
    assert_eq!((&report["simulated"], &report["runs"][1]["relay"]), (&true.into(), &false.into()));
    // Every quorum has a member in Tokyo, which is 143 ms there and back.
    assert!((143.0..153.0).contains(&p50(0)) && (286.0..296.0).contains(&p50(1)), "{report}");
    assert_mentions(&net.error("bench-simulated --rate 5000", 2, "usage"), &["lower --rate"]);
}
