use super::*;
use std::time::Duration;

/// Ten seconds at `rate`, in which every operation took `latency_ms`.
pub(crate) fn report(generator: &str, started_ms: u64, rate: u64, latency_ms: u64) -> Report {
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
        workloads: [("transfer".into(), Part::new(10 * rate, 0, 0, &latencies))].into(),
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
        build: Some(Build { version: "0.2.0".into(), optimised: true, blake3: generator.into() }),
        machine: Some(Machine { cpu: "a processor".into(), cores: 2, memory_gib: 8, system: "linux x86_64".into() }),
        rules: Some(2),
        seed: Some(started_ms),
        settings: [("timeout".into(), json!("30s"))].into(),
        complete: true,
        not_measured: Vec::new(),
        saturated: false,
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
    assert_eq!(partly.finalized_per_s.round(), 133.0);
}

#[test]
fn a_merge_keeps_what_any_report_lacks_or_found_wrong() {
    let verification = Some(Verification { transactions: 9, missing: 1, examples: vec![TxDigest([2; 32])] });
    let lacking =
        Report { complete: false, not_measured: vec!["the rest".into()], verification, ..report("b", 0, 100, 10) };

    let merged = Report::merge(&[report("a", 0, 100, 10), lacking]).unwrap();

    assert!(!merged.complete && merged.to_string().contains("Not measured: the rest"));
    assert_eq!((merged.build, merged.verification.unwrap().missing), (None, 1));
}

#[test]
fn only_a_whole_run_that_failed_above_it_makes_a_rate_the_highest() {
    let summary = |last: Run| {
        let (headline, runs) = with_headline(vec![report("a", 0, 100, 10).headline, last]).unwrap();
        Report { saturated: is_saturated(&headline, &runs), headline, runs, ..report("a", 0, 100, 10) }
            .remarks()
            .remove(0)
    };
    let faster = report("a", 0, 200, 10).headline;

    assert!(summary(faster.clone()).starts_with("The limit was not found: 200"));
    assert!(
        summary(Run { sustained: false, cut_short: true, ..faster.clone() })
            .starts_with("The limit was not found: 100")
    );
    assert_eq!(summary(Run { sustained: false, ..faster }), "The highest sustained rate is 100 a second.");
}

#[test]
fn a_saved_report_reads_back_and_another_format_is_refused_by_name() {
    let saved = report("a", 0, 100, 10);
    let json = serde_json::to_string(&saved).unwrap();

    assert_eq!(Report::from_json(format!("\u{feff}{json}\r\n").as_bytes()).unwrap(), saved);
    let error = Report::from_json(br#"{"format": 7}"#).unwrap_err();
    assert_eq!(error.to_string(), "it is in report format 7, and this build reads format 1");
}

#[test]
fn a_report_of_the_first_release_reads_whole_and_keeps_every_key() {
    fn is_within(old: &Value, new: &Value) -> bool {
        match old {
            Value::Object(fields) => fields.iter().all(|(key, value)| is_within(value, &new[key])),
            Value::Array(items) => items.iter().enumerate().all(|(index, item)| is_within(item, &new[index])),
            plain => plain == new,
        }
    }
    let snapshot = include_str!("snapshots/cuttlefish_bench__report__tests__saved_report.snap");
    let old = snapshot.rsplit("---\n").next().unwrap();

    let read = Report::from_json(old.as_bytes()).unwrap();

    assert!(is_within(&serde_json::from_str(old).unwrap(), &json!(read)));
    let differences = report("b", 0, 100, 10).compared_with(&read).differences;
    assert_eq!(differences, ["the earlier report does not record its build, machine or settings"]);
}

#[test]
fn a_comparison_says_why_two_reports_are_not_comparable() {
    let earlier = report("a", 0, 100, 10);
    let differences = |change: fn(&mut Report)| {
        let mut later = report("another program", 7, 150, 10);
        change(&mut later);
        let comparison = later.compared_with(&earlier);
        assert_eq!(comparison.changes[1].percent, Some(50.0));
        assert_eq!(comparison.comparable, comparison.changes[1].verdict != Verdict::NotComparable);
        comparison.differences
    };

    assert_eq!(differences(|_| {}), [""; 0]);
    assert_eq!(differences(|later| later.validators = 7), ["the number of validators was 4, and is 7"]);
    assert_eq!(differences(|later| later.rules = Some(3)), ["the number of the rules was 2, and is 3"]);
    assert_eq!(differences(|later| later.complete = false), ["this report is incomplete"]);
    let hastier = differences(|later| later.settings = [("timeout".into(), json!("1s"))].into());
    assert_eq!(hastier, ["the setting timeout was 30s, and is 1s"]);
    let debug = differences(|later| later.build.as_mut().unwrap().optimised = false);
    assert_eq!(debug, ["the build was optimised, and is debug"]);
    assert!(differences(|later| later.machine.as_mut().unwrap().cores = 64)[0].contains("is 64 cores"));
}

#[test]
fn a_comparison_tells_a_change_from_noise() {
    let jittering = |median_ms: u64| {
        let mut report = report("a", 0, 100, median_ms);
        for point in &mut report.headline.timeline {
            point.p50_ms = (median_ms - 5 + point.second % 2 * 10) as f64;
        }
        report
    };
    let verdict = |later: Report| later.compared_with(&jittering(50)).changes[3].verdict;

    assert_eq!(verdict(jittering(47)), Verdict::WithinSpread);
    assert_eq!(verdict(jittering(40)), Verdict::BeyondSpread);
    assert_eq!(verdict(report("a", 0, 100, 40)), Verdict::SpreadUnknown);
    let mut failing = jittering(40);
    failing.headline.errors = 2000;
    assert_eq!(verdict(failing), Verdict::LowerBound);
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
