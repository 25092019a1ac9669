use super::{assignment, program::Program};
use cuttlefish_bench::{Rates, Strategy};
use std::{fs, path::Path, time::Duration};

const SMALL: &str = "[bench]\nrate = 5\nduration = \"4s\"\n";

fn read(text: &str, overrides: &[&str]) -> anyhow::Result<Program> {
    let overrides: Vec<_> = overrides.iter().map(|text| assignment(text).unwrap()).collect();
    Program::read(Path::new("x.toml"), text.as_bytes(), &overrides)
}

fn names(program: &Program) -> Vec<String> {
    program.design.cases.iter().map(|case| case.name()).collect()
}

#[test]
fn variants_and_sweeps_multiply_and_each_layer_takes_the_place_of_the_one_before() {
    let text = r#"
        [network]
        delay = "5ms"
        [sweep]
        rate = [10, 20]
        batch_size = [2, 3]
        [[variant]]
        name = "plain"
        [[variant]]
        name = "other"
        network.delay = "7ms"
        bench = { batch-size = 9, strategy = "shared-object", verify = true }
        sweep.rate = [30]
    "#;
    let program = read(text, &[]).unwrap();

    let plain = ["rate 10, batch-size 2", "rate 20, batch-size 2", "rate 10, batch-size 3", "rate 20, batch-size 3"];
    assert_eq!(names(&program)[..4], plain.map(|name| format!("plain, {name}")));
    assert_eq!(names(&program)[4..], ["other, rate 30"]);
    let other = &program.trials[4];
    let (plan, settings) = (other.bench.load.plan(), other.bench.load.settings(Duration::ZERO));
    assert_eq!((other.network.delay, settings.batch_size), (Some(Duration::from_millis(7)), 9));
    assert!(plan.verify && settings.strategy == Strategy::SharedObject);
    assert!(matches!(plan.rates, Rates::Each(rates) if rates == [30.0]));

    let overruled = read(text, &["rate=1", "batch-size=4", "delay=1ms"]).unwrap();
    assert_eq!(names(&overruled), ["plain, rate 1, batch-size 4", "other, rate 1"]);
    assert!(overruled.trials.iter().all(|trial| trial.network.delay == Some(Duration::from_millis(1))));
}

#[test]
fn a_mistake_is_named_by_its_line() {
    // Each is added after the three lines of `SMALL`, and its last line is at fault.
    for (addition, cause) in [
        ("lanes = ", "string values must be quoted"),
        ("workload = “swap”", "U+201C"),
        ("worklaod = \"swap\"", "did you mean `workload`?"),
        ("workload = \"swop\"", "is not one of transfer"),
        ("workload = [\"swap\", \"batch\"]", "move it under [sweep]"),
        ("lanes = \"1,000\"", "in plain digits"),
        ("batch-size = 1", "2 to 500 owners"),
        ("validators = 4", "belongs under [network]"),
        ("repetitions = 3", "belongs at the top"),
        ("verify = \"yes\"", "true or false"),
        ("max-rate = 9", "--find-max"),
        ("html = \"a\"", "no use for"),
        ("from = \"erin\"", "does not fund erin"),
        ("region = \"mars\"", "region"),
        ("[netwrok]", "unknown field `netwrok`"),
        ("[network]\nsignatures = \"bls\"\ndelay = 50", "like 50ms"),
        ("[network]\nepoch = \"1ms\"", "epoch"),
        ("[network]\nbyzantine = \"4=silent\"", "no validator 4"),
        ("[network]\nvalidators = 4\nstakes = [1, 2]", "2 values for 4"),
        ("[network]\nlatency = \"absent.csv\"", "absent.csv"),
        ("[network]\nlatency = \"world\"\nclient-region = \"mars\"", "mars"),
        ("[sweep]\nrate = [1]", "either fixed or swept"),
        ("[sweep]\nvalidators = []", "no values"),
        ("[sweep]\nvalidators = [4,\n0]", "a committee has 1 to"),
        ("[sweep]\nvalidators = [4,\n4]", "twice"),
        ("[[variant]]\nname = \"a\"\n[[variant]]\nname = \"a\"", "another variant"),
        ("[[variant]]\nname = \"a\"\nbench.rate = 0", "a rate is from"),
        ("[[fault]]\ndo = \"kil 3\"", "did you mean `kill`?"),
        ("[[fault]]\ndo = \"kill 4\"", "no validator 4"),
        ("[[fault]]\ndo = \"kill 3\"\nat = \"4s\"", "over by then"),
        ("[[fault]]\nat = \"2s\"\ndo = \"kill 3\"\n[[fault]]\nat = \"1s\"\ndo = \"start 3\"", "not been killed"),
        ("[[fault]]\ndo = \"partition 0,1 1,2\"", "named twice"),
        ("[[fault]]\ndo = \"byzantine 3=naughty\"", "silent"),
        ("[[fault]]\ndo = \"link 9 --loss 1%\"", "9"),
        ("[[expect]]\nmeasure = \"p55_ms\"", "p50_ms"),
        ("[[expect]]\nmeasure = \"errors\"", "needs `at-least`"),
        ("[[expect]]\nmeasure = \"errors\"\nat-most = nan", "finite"),
        ("[[expect]]\nmeasure = \"errors\"\nat-most = 0\nwhere.rate = 6", "no case has rate 6"),
        ("[[expect]]\nmeasure = \"errors\"\nat-most = 0\nfrom = \"4s\"", "no second"),
        ("[[expect]]\nmeasure = \"mean_ms\"\nat-most = 0\nto = \"2s\"", "only for a whole run"),
        ("[[plot]]\ny = \"errors\"\nx = \"delay\"", "a setting of every case"),
    ] {
        let message = read(&format!("{SMALL}{addition}\n"), &[]).err().expect(addition).to_string();
        let place = format!("x.toml, line {}: ", 3 + addition.lines().count());
        assert!(message.starts_with(&place) && message.contains(cause), "{addition}\n{message}");
    }
    let message = |text, overrides| read(text, overrides).err().unwrap().to_string();
    assert!(message("", &[]).contains("line 1: there is no rate"));
    assert!(message("format = 2\nnew = 1", &[]).contains("experiment format 2"));
    assert!(message(SMALL, &["lanes=0"]).starts_with("--set: there can be 1 to"));
}

#[test]
fn a_run_is_kept_only_while_what_it_measured_is_unchanged() {
    let fingerprint = |addition: &str| read(&format!("{SMALL}{addition}"), &[]).unwrap().trials[0].fingerprint();

    assert_eq!(fingerprint(""), fingerprint("[[expect]]\nmeasure = \"errors\"\nat-most = 0"));
    for change in ["lanes = 9", "[network]\nvalidators = 7", "[[fault]]\ndo = \"kill 3\""] {
        assert_ne!(fingerprint(""), fingerprint(change));
    }
}

#[test]
fn the_evaluation_is_sound_and_its_load_fits_in_twenty_minutes() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../experiments");
    let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut load = Duration::ZERO;
    for file in files.filter(|file| file.extension().is_some_and(|extension| extension == "toml")) {
        let Program { design, trials } = Program::read(&file, &fs::read(&file).unwrap(), &[]).unwrap();
        load += trials.iter().map(|trial| trial.length() * design.repetitions).sum::<Duration>();
    }
    assert!((1..=20 * 60).contains(&load.as_secs()), "{load:?}");
}
