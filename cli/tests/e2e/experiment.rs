//! Tiny experiments. How fast they are is not asserted.

use crate::harness::*;
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use std::fs;

const ONE_VALIDATOR: &str = "[network]\nvalidators = 1\n[bench]\nwarmup = '0s'\nduration = '1s'\ntimeout = '2m'\n";

fn with_file(text: &str) -> Net {
    let net = Net::empty();
    fs::write(net.scratch().join("tiny.toml"), text).unwrap();
    net
}

fn written(net: &Net, name: &str) -> String {
    fs::read_to_string(net.scratch().join("out").join(name)).unwrap()
}

#[track_caller]
fn assert_cleaned_up(net: &Net) {
    wait_until("its testnets to be gone", || {
        net.processes().is_empty() && fs::read_dir(net.scratch().join("tmp")).unwrap().next().is_none()
    });
}

#[test]
fn faults_take_place_and_are_marked_and_the_run_is_audited() {
    let net = with_file(
        r#"
        network.latency = "near.csv"
        bench = { rate = 5, warmup = "0s", duration = "8s", timeout = "2m" }
        fault = [
            { do = "byzantine 3=signs-everything" },
            { do = "link 1 --delay 100ms" },
            { at = "1s", do = "kill 2" },
        ]
        expect = [{ measure = "finalized", at-least = 40 }, { measure = "p50_ms", at-least = 200, from = "2s" }]
        "#,
    );
    fs::write(net.scratch().join("near.csv"), ",here,there\nhere,0,2\nthere,2,0\n").unwrap();

    // From another folder, since the file's paths start from its own.
    let script = r#"cd tmp; exec "$0" --json experiment ../tiny.toml --output ../out"#;
    let report = net.shell(script).await_exit().expect(0).json();

    let run = &report["runs"][0];
    assert_eq!([&report["passed"], &run["consistent"]], [true, true]);
    assert_eq!(run["faults"][2]["do"], "kill 2");
    assert!(run["faults"][2]["at_s"].as_f64() >= Some(1.0));
    assert_eq!(run["audit"]["validators"].as_array().unwrap().len(), 3, "the killed one is back, and the liar is not");
    assert_mentions(run["settings"]["geography"].as_str().unwrap(), &["here, there", "100ms"]);
    assert_eq!(serde_json::from_str::<Value>(&written(&net, "report.json")).unwrap(), report);
    assert_mentions(&written(&net, "report.html"), &["Passed", "Latency over time", "kill 2\n</text>"]);
    assert_mentions(&written(&net, "timeline.csv"), &[",kill 2\n"]);
    assert_cleaned_up(&net);
}

#[test]
fn a_failed_expectation_exits_1_and_a_corrected_one_needs_no_new_run() {
    let file = |least: u32| format!("{ONE_VALIDATOR}rate = 3\n[[expect]]\nmeasure = 'finalized'\nat-least = {least}\n");
    let net = with_file(&file(4));

    let failed = net.run("experiment tiny.toml --output out").expect(1);

    assert_mentions(&failed.stdout, &["FAILED", "line 9 expects finalized at least 4, but run 1 has 3"]);
    assert_mentions(&written(&net, "report.html"), &["FAILED", "NOT met"]);
    let first: Value = serde_json::from_str(&written(&net, "report.json")).unwrap();
    assert_eq!([&first["passed"], &first["complete"]], [false, true]);

    fs::write(net.scratch().join("tiny.toml"), file(3)).unwrap();
    assert_eq!(net.json("experiment tiny.toml --output out")["runs"][0]["chain"], first["runs"][0]["chain"]);
    assert_ne!(net.json("experiment tiny.toml --output out --fresh")["runs"][0]["chain"], first["runs"][0]["chain"]);
}

#[test]
fn an_experiment_that_is_interrupted_or_killed_cleans_up_and_goes_on() {
    let net = with_file(&format!("{ONE_VALIDATOR}rate = 2\n[sweep]\nworkload = ['transfer', 'swap']\n"));
    let saved = || serde_json::from_str::<Value>(&written(&net, "report.json")).unwrap();

    let interrupted = net.spawn("experiment tiny.toml --output out --repetitions 100");
    wait_until("the second run", || interrupted.stderr().contains("[2/200]"));
    assert_mentions(&net.error("experiment tiny.toml --output out", 1, "bad_file"), &["another experiment"]);
    interrupted.signal(Signal::SIGINT);
    assert_mentions(&interrupted.await_exit().expect(1).stdout, &["INCOMPLETE"]);
    assert_cleaned_up(&net);
    let first = saved();

    let killed = net.spawn("experiment tiny.toml --output out --set duration=1h");
    let folders = || fs::read_dir(net.scratch().join("tmp")).unwrap().flatten();
    wait_until("a validator", || folders().any(|folder| folder.path().join("validator-0/log").exists()));
    killed.signal(Signal::SIGKILL);
    killed.await_exit();
    assert_cleaned_up(&net);
    assert_eq!([&saved()["passed"], &saved()["complete"]], [false, false]);

    let last = net.json("experiment tiny.toml --output out");
    assert_eq!(last["runs"][0]["chain"], first["runs"][0]["chain"]);
    assert_eq!(last["runs"][1]["values"], json!({"workload": "swap"}));
    assert_eq!(written(&net, "report.csv").lines().count(), 3);
}

#[test]
fn a_run_that_cannot_be_made_fails_the_experiment_and_spares_the_others() {
    let sweep = "rate = 2\n[sweep]\nfrom = ['poor', 'dave']\n";
    let net = with_file(&format!("{ONE_VALIDATOR}{sweep}").replace("[bench]", "fund = 'poor=1000'\n[bench]"));

    let report = net.run("--json experiment tiny.toml --output out").expect(1).json();

    assert_mentions(report["not_measured"][0].as_str().unwrap(), &["from poor", "cannot fund"]);
    assert_eq!(report["runs"][1]["finalized"], 2);
}

#[test]
fn a_mistake_is_named_before_anything_starts() {
    let net = with_file(&format!("{ONE_VALIDATOR}rate = 2\n[[fault]]\ndo = 'kill 1'\n"));
    assert_mentions(
        &net.error("experiment tiny.toml --output out", 1, "bad_file"),
        &["tiny.toml, line 9", "no validator 1"],
    );
    assert_mentions(&net.error("experiment /dev/zero", 1, "bad_file"), &["it is over"]);
    assert!(!net.scratch().join("out").exists());
}
