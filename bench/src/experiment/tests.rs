use super::*;
use crate::report::{plots::Span, tests::report};

/// Two variants at 200 and 100 a second, twice. The second repetition is 10 ms slower.
fn results() -> Results {
    let case = |variant: &str, rate: u64| Case {
        variant: Some(variant.into()),
        swept: vec![("rate".into(), rate.into())],
        bench: [("rate".into(), rate.into())].into(),
        ..Case::default()
    };
    let cases =
        ["plain", "=<b>\"odd\""].iter().flat_map(|variant| [200, 100].map(|rate| case(variant, rate))).collect();
    let mut results = Results::new(Design { title: "<i>".into(), repetitions: 2, cases, ..Design::default() });
    for (case, repetition) in results.planned() {
        let rate = results.design.cases[case].bench["rate"].as_u64().unwrap();
        let at_s = Some(2.0 + f64::from(repetition) / 2.0);
        let record = Record {
            repetition,
            faults: vec![Fault { action: "kill 3".into(), planned_s: Some(2.0), at_s, took_s: 0.0 }],
            consistent: Some(true),
            report: Some(report("a", 0, rate, 10 * u64::from(repetition))),
            ..Record::default()
        };
        results.records.insert((case, repetition), record);
    }
    results
}

fn expect(measure: Measure, at_least: Option<f64>, at_most: Option<f64>) -> Expectation {
    Expectation { line: 7, measure, at_least, at_most, cases: vec![0], seconds: None }
}

fn plot(x: Abscissa) -> Plot {
    Plot { title: None, x, x_label: None, y: Measure::P50Ms, logarithmic: false, cases: vec![0, 1, 2, 3] }
}

fn first_run(results: &mut Results) -> &mut Record {
    results.records.get_mut(&(0, 1)).unwrap()
}

#[test]
fn every_repetition_must_meet_an_expectation() {
    let mut results = results();
    results.design.expectations = vec![expect(Measure::P50Ms, Some(9.0), Some(21.0))];
    assert!(results.passed());

    results.design.expectations = vec![expect(Measure::P50Ms, None, Some(16.0))];
    assert_eq!(results.failures(), ["line 7 expects p50_ms at most 16, but plain, rate 200, run 2 has 20.02"]);
    assert!(!results.passed());
}

#[test]
fn a_lower_bound_and_a_silent_second_keep_no_upper_limit() {
    let mut results = results();
    first_run(&mut results).report.as_mut().unwrap().headline.errors = 100;
    let silent = Expectation { seconds: Some(3..4), ..expect(Measure::P50Ms, None, Some(1e9)) };
    results.design.expectations = vec![expect(Measure::P99Ms, None, Some(1e9)), silent];

    let failures: Vec<_> = results.judgements().iter().map(|judgement| judgement.failures.len()).collect();
    assert_eq!(failures, [1, 2]);
}

#[test]
fn an_expectation_on_some_seconds_sees_only_those() {
    let mut results = results();
    first_run(&mut results).report.as_mut().unwrap().headline.timeline[2].finalized_per_s = 0.0;
    let mut holds = |seconds| {
        results.design.expectations =
            vec![Expectation { seconds: Some(seconds), ..expect(Measure::FinalizedPerS, Some(200.0), None) }];
        results.passed()
    };
    assert_eq!([holds(0..2), holds(2..3), holds(3..u64::MAX), holds(20..30)], [true, false, true, false]);
}

#[test]
fn a_run_that_is_missing_broken_or_inconsistent_fails_the_experiment() {
    let spoil: [fn(&mut Results); 5] = [
        |results| drop(results.records.remove(&(0, 1))),
        |results| first_run(results).error = Some("a fault failed".into()),
        |results| first_run(results).consistent = None,
        |results| first_run(results).consistent = Some(false),
        |results| first_run(results).report.as_mut().unwrap().complete = false,
    ];
    for spoil in spoil {
        let mut results = results();
        spoil(&mut results);
        assert!(results.to_json()["passed"] == false && !results.to_html().unwrap().contains("Passed"));
    }
}

#[test]
fn a_plot_has_a_series_for_each_variant_with_the_range_of_its_repetitions() {
    let mut results = results();
    results.records.remove(&(2, 2));

    let chart = results.chart(&plot(Abscissa::Setting("rate".into())));

    let [plain, odd] = &chart.series[..] else { panic!("there are not two series") };
    assert_eq!(plain.dots.iter().map(|dot| dot.x.value).collect::<Vec<_>>(), [100.0, 200.0]);
    let Span { value, min, max } = plain.dots[0].y;
    assert_eq!([min, value, max].map(f64::round), [10.0, 15.0, 20.0]);
    assert_eq!(odd.dots.iter().map(|dot| dot.in_doubt).collect::<Vec<_>>(), [false, true]);
}

#[test]
fn a_timeline_marks_a_fault_where_it_took_place() {
    assert_eq!(results().chart(&plot(Abscissa::Second)).marks, [(2.75, "kill 3".into())]);
}

#[test]
fn names_stay_text_in_the_page_and_the_tables() {
    let mut results = results();
    results.design.plots =
        [Abscissa::Case, Abscissa::Second, Abscissa::Measure(Measure::FinalizedPerS)].map(plot).into();

    let (page, csv) = (results.to_html().unwrap(), results.runs_csv());

    assert!(page.contains("&lt;b&gt;") && !page.contains("<b>") && !page.contains("<i>"));
    assert!(csv.starts_with("variant,rate,repetition,finalized_per_s,"), "{csv}");
    assert!(csv.lines().last().unwrap().starts_with(r#""'=<b>""odd""",100,2,100,"#), "{csv}");
    assert_eq!(results.timeline_csv().lines().nth(3), Some("plain,200,1,3,200,0,,,0,0,kill 3"));
}

#[test]
fn a_record_reads_back_with_or_without_a_report() {
    for record in [first_run(&mut results()).clone(), Record { error: Some("no start".into()), ..Record::default() }] {
        assert_eq!(serde_json::from_value::<Record>(json!(record)).unwrap(), record);
    }
}
