use cuttlefish_simulator::{Campaign, Invariant, Options, search, simulate};

/// Every ordeal, and the first two sieges.
const FIXED_RUNS: u64 = 66;

/// Any change to the cores changes every run. If the fixed seeds then miss a path, it goes on until one reaches it.
#[test]
fn a_fixed_campaign_is_clean_and_reaches_every_path() {
    let mut campaign = search(0..=FIXED_RUNS - 1, Options::default(), |_| {});
    while campaign.passed() && !campaign.coverage.unreached().is_empty() {
        campaign.add(simulate(campaign.runs, Options::default(), None));
    }

    assert_eq!(campaign.failures, []);
    assert_eq!(campaign.coverage.unreached(), [""; 0]);
}

#[test]
fn a_large_campaign_fails_if_it_never_reaches_a_path() {
    let campaign = Campaign { runs: Campaign::RUNS_FOR_COVERAGE, ..Campaign::default() };

    assert!(!campaign.passed());
    for path in ["undos", "parked_items", "carried_certificates", "void_locks", "epoch_end_undos"] {
        assert!(campaign.gaps().contains(&path), "{path} is not required");
    }
}

#[test]
fn a_seed_replays_exactly_with_or_without_its_trace() {
    let traced = |seed| {
        let mut lines = Vec::new();
        let run = simulate(seed, Options::default(), Some(&mut |line| lines.push(line.to_owned())));
        (run, lines)
    };
    for seed in [0, 2, 3] {
        let (run, trace) = traced(seed);

        assert!(trace.len() > 100);
        assert!(traced(seed).1 == trace, "seed {seed} gave two traces");
        assert_eq!(simulate(seed, Options::default(), None), run);
    }
}

#[test]
fn too_many_faulty_validators_break_safety() {
    use Invariant::{Agreement, Finality};
    let violations = (0..50).filter_map(|seed| simulate(seed, Options { too_many_faulty: true }, None).violation);

    assert!(violations.map(|violation| violation.invariant).any(|broken| matches!(broken, Agreement | Finality)));
}
