//! Regions, and links that change while the network runs. A busy machine can only slow a link, so the tests bound
//! times from below, and repeat a measurement until it is within the tolerance.

use crate::harness::{Net, wait_until};
use serde_json::{Value, json};
use std::fs;

fn regions(net: &Net) -> Vec<Value> {
    net.validators().iter().map(|validator| validator["region"].clone()).collect()
}

fn pids(net: &Net) -> Vec<Value> {
    net.validators().iter().map(|validator| validator["pid"].clone()).collect()
}

/// What validator 0 expects of its links, once every link measures as expected.
fn measured_from_first(net: &Net) -> Vec<f64> {
    let mut links = Vec::new();
    wait_until("every link to measure as expected", || {
        let outcome = net.run("testnet links --check --json");
        links = outcome.json()["links"].as_array().unwrap().clone();
        outcome.json()["as_expected"] == true
    });
    for link in &links {
        let (expected, shortest) = (link["expected_ms"].as_f64().unwrap(), link["shortest_ms"].as_f64().unwrap());
        assert!(shortest >= expected, "{link}");
    }
    links.iter().filter(|link| link["from"] == 0).map(|link| link["expected_ms"].as_f64().unwrap()).collect()
}

fn payment_ms(net: &Net, flags: &str) -> f64 {
    net.json(&format!("pay --from alice --to bob --amount 1 {flags}"))["latency_ms"].as_f64().unwrap()
}

#[test]
fn the_world_has_the_delays_of_its_matrix_and_links_change_without_a_restart() {
    let net = Net::up("--latency world");
    let started = pids(&net);

    assert_eq!(regions(&net), ["dallas", "frankfurt", "tokyo", "sao-paulo"]);
    assert_eq!(measured_from_first(&net), [123.0, 143.0, 145.5]);
    assert!(payment_ms(&net, "") >= 143.0);
    assert!(payment_ms(&net, "--region Sydney") >= 250.0);
    assert_eq!(net.metric(2, "region_info{region=\"tokyo\""), 1.0);
    net.await_metric(0, "peer_round_trip_seconds{peer_region=\"tokyo\"", |seconds| seconds >= 0.13);
    let url = net.json("testnet status")["gateway_url"].as_str().unwrap().to_owned() + "/v1/validators";
    let survey: Value =
        serde_json::from_str(&ureq::get(url).call().unwrap().body_mut().read_to_string().unwrap()).unwrap();
    assert_eq!([&survey["region"], &survey["validators"][2]["region"]], ["dallas", "tokyo"]);

    net.json("testnet link 0 tokyo --delay 50ms --one-way");
    net.json("testnet link 3 --jitter 5ms --loss 2% --bandwidth 20mbit");
    assert_eq!(measured_from_first(&net), [123.0, 193.0, 145.5]);
    payment_ms(&net, "");

    net.json("testnet link clients --loss 100");
    net.error("balance alice --timeout 2s", 4, "no_quorum");
    assert!(net.text("testnet status").contains("between clients and all: loss 100%"));

    net.json("testnet link --clear");
    net.json("testnet latency --regions sydney,london");
    assert_eq!(measured_from_first(&net), [261.0, 2.0, 261.0]);
    assert_eq!(pids(&net), started);
    net.audit();

    net.json("testnet kill 3");
    assert!(net.run("testnet links --check").expect(1).stdout.contains("no answer"));
}

#[test]
fn a_matrix_of_ones_own_is_kept_places_a_newcomer_and_goes_with_a_reset() {
    let net = Net::empty();
    fs::write(net.scratch().join("sites.csv"), "\u{feff}Ping;Oslo;São Paulo\r\nOslo;1,5;60,5\r\nSão Paulo;;\r\n")
        .unwrap();
    net.json("testnet up --detach --validators 1 --latency sites.csv --client-region 'são paulo'");
    fs::remove_file(net.scratch().join("sites.csv")).unwrap();

    net.json("testnet down");
    net.json("testnet up --detach");
    net.json("testnet add-validator");

    assert_eq!(regions(&net), ["Oslo", "São Paulo"]);
    assert_eq!(net.json("testnet status")["client_region"], "São Paulo");
    assert_eq!(measured_from_first(&net), [60.5]);
    net.json("testnet up --detach --latency none");
    assert_eq!(regions(&net), [json!(null), json!(null)]);
    net.json("testnet reset");
    assert!(!net.dir().join("geography").exists());
}

#[test]
fn a_mistake_is_named_and_changes_nothing() {
    let net = Net::empty();
    fs::write(net.scratch().join("typo.csv"), "from,a,b\na,2,30\nb,3O,2\n").unwrap();
    assert!(net.error("testnet up --latency typo.csv", 1, "bad_file").contains("line 3: `3O` under `a`"));
    assert!(net.error("testnet up --latency wrold", 1, "bad_file").contains("`world`"));
    assert!(net.error("testnet up --latency world --regions lima", 2, "usage").contains("no region `lima`"));
    assert!(!net.dir().join("genesis.toml").exists());

    net.json("testnet up --detach --validators 1");
    for (command, cause) in [
        ("testnet link 1 --delay 5ms", "no validator 1"),
        ("testnet link tokyo --delay 5ms", "no --latency"),
        ("testnet link 0 --bandwidth 10MB", "bits a second"),
        ("testnet link 0 --clear", "no rule between 0 and all"),
        ("balance alice --region tokyo", "no region `tokyo`"),
    ] {
        assert!(net.error(command, 2, "usage").contains(cause), "{command}");
    }
    assert_eq!(net.json("testnet latency")["link_rules"], json!([]));
}
