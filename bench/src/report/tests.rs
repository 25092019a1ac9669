use super::*;
use std::time::Duration;

/// Ten seconds at `rate`, in which every operation took `latency_ms`.
fn report(generator: &str, started_ms: u64, rate: u64, latency_ms: u64) -> Report {
    let mut latencies = Latencies::default();
    (0..10 * rate).for_each(|_| latencies.record(Duration::from_millis(latency_ms)));
    let headline = Run {
        rate: rate as f64,
        started_ms,
        duration_s: 10.0,
        offered: 10 * rate,
        finalized: 10 * rate,
        finalized_per_s: rate as f64,
        checkpointed_per_s: 400.0,
        latency_ms: latencies.summary(),
        sustained: true,
        workloads: [("transfer".into(), Part::new(10 * rate, 0, &latencies))].into(),
        timeline: (1..=10).map(|second| Point { second, finalized_per_s: rate as f64, ..Point::default() }).collect(),
        ..Run::default()
    };
    Report {
        format: FORMAT,
        workload: "transfer".into(),
        chain: ChainId([1; 32]),
        validators: 4,
        signatures: Scheme::Ed25519,
        delay_ms: 0,
        generators: vec![generator.into()],
        headline,
        runs: Vec::new(),
        verification: None,
    }
}

#[test]
fn merging_adds_rates_and_histograms_but_not_the_checkpointed_rate() {
    let run = Report::merge(&[report("a", 1000, 300, 10), report("b", 1100, 100, 200)]).unwrap().headline;

    assert_eq!((run.finalized, run.finalized_per_s, run.checkpointed_per_s), (4000, 400.0, 400.0));
    assert!(
        (run.latency_ms.p50 - 10.0).abs() < 0.1 && (run.latency_ms.p90 - 200.0).abs() < 2.0,
        "{:?}",
        run.latency_ms
    );
    assert_eq!((run.timeline.len(), run.timeline[0].finalized_per_s, run.sustained), (10, 400.0, true));
}

#[test]
fn merging_does_not_pass_off_runs_at_different_times_as_one() {
    let merge = |second| Report::merge(&[report("a", 0, 100, 10), second]).map_err(|error| error.to_string());

    assert!(merge(report("b", 20_000, 100, 10)).unwrap_err().ends_with("they did not run at the same time"));
    assert!(merge(report("a", 0, 100, 10)).unwrap_err().ends_with("figures are there twice"));
    let partly = merge(report("b", 5000, 100, 10)).unwrap().headline;
    assert!(!partly.sustained && partly.warnings[0].contains("together for 5.0s of 15.0s"));
}

#[test]
fn a_saved_report_reads_back_and_another_format_is_refused_by_name() {
    let saved = report("a", 0, 100, 10);
    let json = serde_json::to_string(&saved).unwrap();

    assert_eq!(Report::from_json(format!("\u{feff}{json}\r\n").as_bytes()).unwrap(), saved);
    let error = Report::from_json(br#"{"format": 7}"#).unwrap_err();
    assert_eq!(error.to_string(), "it is in report format 7, and this build reads format 1");
}

/// A change to this snapshot must leave the old text readable.
#[test]
fn saved_report() {
    let verification = Verification { transactions: 1000, missing: 1, examples: vec![TxDigest([2; 32])] };
    let mut saved = Report { verification: Some(verification), ..report("a", 0, 100, 10) };
    saved.headline.timeline.truncate(1);
    insta::assert_snapshot!(serde_json::to_string_pretty(&saved).unwrap());
}

#[test]
fn a_comparison_gives_changes_and_says_what_else_differed() {
    let comparison = Report { validators: 7, ..report("b", 0, 150, 10) }.compared_with(&report("a", 0, 100, 10));

    assert_eq!(
        comparison.changes[1],
        Change { measure: "finalized_per_s", before: 100.0, after: 150.0, percent: Some(50.0) }
    );
    assert_eq!(comparison.differences, ["the number of validators was 4, and is 7"]);
}

#[test]
fn the_page_shows_a_reports_text_as_text() {
    let mut saved = Report { workload: "<script>x</script>".into(), ..report("a", 0, 100, 10) };
    saved.headline.warnings.push("<img src=x>".into());
    saved.headline.timeline[0].p50_ms = 1e300;

    let page = saved.to_html(Some(&report("b", 0, 0, 0))).unwrap();

    assert_eq!(page.matches("<svg").count(), 3);
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script") && !page.contains("<img"));
}
