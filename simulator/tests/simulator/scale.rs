//! The measurement of committees, on networks whose figures can be worked out by hand.

use cuttlefish_crypto::Scheme;
use cuttlefish_geography::{Geography, Matrix};
use cuttlefish_simulator::scale::{Figures, Plan, Traffic, Workload, measure};
use std::time::Duration;

/// The client and validator 0 are 20 ms from the others but 3, which is 200 ms from everybody.
fn plan(workload: Workload) -> Plan {
    let round_trip = |from: usize, to: usize| match (from, to) {
        _ if from == to => 0.0,
        (3, _) | (_, 3) => 400.0,
        _ => 40.0,
    };
    let rows = (0..4).map(|from| (0..4).map(|to| round_trip(from, to)).collect()).collect();
    let mut geography = Geography::default();
    geography.set_matrix(Some(Matrix::new(["a", "b", "c", "d"].map(Into::into).into(), rows).unwrap()));
    Plan {
        validators: 4,
        signatures: Scheme::Ed25519,
        geography,
        workload,
        relay: false,
        rate: 4,
        duration: Duration::from_secs(2),
        uplink_bits_per_second: 1_000_000_000,
        sync: Duration::ZERO,
    }
}

fn run(plan: Plan) -> Figures {
    measure(&plan, |_| {}).unwrap()
}

fn assert_takes(figures: &Figures, ms: f64) {
    assert!(ms <= figures.latency_ms.p50 && figures.latency_ms.p99 < ms + 2.0, "not {ms} ms: {figures:?}");
}

#[test]
fn a_transfer_takes_two_trips_to_the_nearest_quorum_and_two_syncs() {
    let figures = run(plan(Workload::Transfer));

    assert_eq!(figures.operations, 8);
    assert_takes(&figures, 80.0);
    assert_eq!(figures.per_transaction_by_kind[&Traffic::Votes].messages, 0.0);
    // A transaction and a certificate for each validator, and now and then a look at the epoch.
    assert!((8.0..9.0).contains(&figures.per_transaction_by_kind[&Traffic::Requests].messages), "{figures:?}");
    assert!(figures.per_transaction_by_kind[&Traffic::Consensus].bytes > 0.0 && figures.settled_per_s >= 3.0);
    assert_eq!(figures, run(plan(Workload::Transfer)));
    assert_takes(&run(Plan { sync: Duration::from_millis(5), ..plan(Workload::Transfer) }), 90.0);
}

#[test]
fn relay_saves_a_delay_for_a_vote_from_each_validator_to_each_other() {
    let mut plan = Plan { relay: true, ..plan(Workload::Transfer) };
    plan.geography.set_matrix(Some(Matrix::new(vec!["anywhere".into()], vec![vec![40.0]]).unwrap()));
    let figures = run(plan);

    assert_takes(&figures, 60.0);
    assert_eq!(figures.per_transaction_by_kind[&Traffic::Votes].messages, 12.0);
}

#[test]
fn a_narrow_uplink_costs_time() {
    let figures = run(Plan { uplink_bits_per_second: 1_000_000, ..plan(Workload::Transfer) });

    // Three of the four validators must get their part of the requests.
    let sending_ms = 0.75 * figures.per_transaction_by_kind[&Traffic::Requests].bytes * 8.0 / 1000.0;
    assert!(figures.latency_ms.p50 > 80.0 + 0.9 * sending_ms, "{figures:?}");
}

#[test]
fn unlocks_and_shared_objects_wait_for_consensus() {
    for workload in [Workload::Unlock, Workload::SharedCounter] {
        let figures = run(plan(workload));
        assert!(figures.operations == 8 && figures.latency_ms.p50 > 120.0, "{figures:?}");
    }
}
