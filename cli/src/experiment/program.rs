//! Turns an experiment's file into its cases, and finds every mistake that can be found before anything starts.

use super::{
    faults::{Action, Damage, Fault},
    file::{self, File, Table, Variant, in_order},
    flags::{self, BenchLine, Parsed, Section, Setting, flag_name},
    layers::Layers,
    source::{Origin, Source, suggestion},
};
use crate::{context::shown, error::failure, values};
use anyhow::Result;
use cuttlefish_bench::{
    Build, Machine,
    experiment::{Abscissa, Case, Design, Expectation, Plot, plain},
};
use cuttlefish_client::ErrorCode;
use cuttlefish_crypto::Digest;
use cuttlefish_protocol::document::decode_text;
use cuttlefish_testnet::Settings;
use serde_json::json;
use std::{collections::BTreeSet, path::Path, time::Duration};
use toml::{Spanned, Value};

pub const MAX_REPETITIONS: u32 = 1000;
const MAX_CASES: usize = 1000;
/// A report's timeline holds no more.
const LONGEST_RUN: Duration = Duration::from_secs(3600);

pub struct Program {
    pub design: Design,
    /// One for each case of the design.
    pub trials: Vec<Trial>,
}

/// How to run one case.
pub struct Trial {
    pub network: Settings,
    pub bench: BenchLine,
    /// In the order of their times.
    pub faults: Vec<Fault>,
    /// After the last of them.
    pub damage: Damage,
    /// All that the figures depend on, but for the program and the machine.
    identity: serde_json::Value,
}

impl Trial {
    /// Of the load. A search takes several times as long.
    pub fn length(&self) -> Duration {
        self.bench.load.plan().duration + self.bench.load.common.warmup
    }

    /// An earlier run stands for this trial only if this was the same.
    pub fn fingerprint(&self) -> Digest {
        Digest::of_bytes(
            "experiment",
            json!([self.identity, Build::current(), Machine::current()]).to_string().as_bytes(),
        )
    }
}

impl Program {
    /// `overrides` come from the command line.
    pub fn read(path: &Path, bytes: &[u8], overrides: &[(String, Value)]) -> Result<Self> {
        let undecodable = |error| failure(ErrorCode::BadFile, format!("cannot read {}: {error}", shown(path)));
        let source = &Source { path, text: &decode_text(bytes).map_err(undecodable)? };
        let file = File::parse(source)?;
        let repetitions = file.repetitions.as_ref().map_or(1, |count| *count.get_ref());
        if let Some(count) = file.repetitions.as_ref().filter(|_| !(1..=MAX_REPETITIONS).contains(&repetitions)) {
            return Err(source.mistake(count, format!("there can be 1 to {MAX_REPETITIONS} repetitions")));
        }
        let title = file.title.clone().unwrap_or_else(|| path.file_stem().unwrap_or_default().to_string_lossy().into());
        let design = Design { title, description: file.description.trim().into(), repetitions, ..Design::default() };
        let mut program = Self { design, trials: Vec::new() };

        let mut names = BTreeSet::new();
        if let Some(twin) = file.variant.iter().find(|variant| !names.insert(variant.name.get_ref())) {
            return Err(source.mistake(&twin.name, "another variant has this name"));
        }
        if file.variant.is_empty() {
            program.add_cases(source, &file, None, overrides)?;
        }
        for variant in &file.variant {
            program.add_cases(source, &file, Some(variant), overrides)?;
        }
        program.design.expectations =
            file.expect.iter().map(|expect| program.expectation(source, expect)).collect::<Result<_>>()?;
        program.design.plots = file.plot.iter().map(|plot| program.plot(source, plot)).collect::<Result<_>>()?;
        Ok(program)
    }

    fn add_cases(
        &mut self,
        source: &Source,
        file: &File,
        variant: Option<&Variant>,
        overrides: &[(String, Value)],
    ) -> Result<()> {
        let mut layers = Layers::default();
        layers.add(source, &file.network, &file.bench, &file.sweep)?;
        if let Some(variant) = variant {
            layers.add(source, &variant.network, &variant.bench, &variant.sweep)?;
        }
        for (key, value) in overrides {
            layers.overrule(Setting::new(source, None, key, value.clone(), Origin::CommandLine)?);
        }
        let first_of_bench = in_order(&file.bench).first().map(|(key, _)| Origin::from(*key));
        let whole = variant.map(|variant| Origin::from(&variant.name)).or(first_of_bench).unwrap_or(Origin::File(0));
        let count = layers.axes.iter().map(Vec::len).fold(1, usize::saturating_mul);
        if count > MAX_CASES - self.trials.len() {
            let origin = layers.axes.last().map_or(whole, |axis| axis[0].origin);
            return Err(source.mistake(origin, format!("that makes more than {MAX_CASES} cases")));
        }
        let faults: Vec<_> = file.fault.iter().chain(variant.iter().flat_map(|variant| &variant.fault)).collect();
        for swept in layers.combinations() {
            let settings = [layers.fixed.as_slice(), &swept].concat();
            let entry = |setting: &Setting| (setting.name.clone(), json!(setting.value));
            let of = |section| settings.iter().filter(|setting| setting.section == section).map(entry).collect();
            let case = Case {
                variant: variant.map(|variant| variant.name.get_ref().clone()),
                swept: swept.iter().map(entry).collect(),
                network: of(Section::Network),
                bench: of(Section::Bench),
            };
            let parsed = flags::parse(source, &settings, whole)?;
            if let Some(duration) = settings
                .iter()
                .find(|setting| setting.name == "duration" && parsed.bench.load.plan().duration > LONGEST_RUN)
            {
                return Err(source.mistake(duration.origin, "a run of an experiment lasts at most 1h"));
            }
            self.trials.push(trial(source, &case, parsed, &faults)?);
            self.design.cases.push(case);
        }
        Ok(())
    }

    fn expectation(&self, source: &Source, expect: &file::Expect) -> Result<Expectation> {
        let (measure, cases) = (*expect.measure.get_ref(), self.select(source, &expect.only)?);
        let bound = |bound: &Option<Spanned<f64>>| match bound {
            Some(bound) if !bound.get_ref().is_finite() => Err(source.mistake(bound, "a bound is a finite number")),
            _ => Ok(bound.as_ref().map(|bound| *bound.get_ref())),
        };
        let (at_least, at_most) = (bound(&expect.at_least)?, bound(&expect.at_most)?);
        match (at_least, at_most) {
            (None, None) => return Err(source.mistake(&expect.measure, "it needs `at-least`, `at-most` or both")),
            (Some(least), Some(most)) if least > most => {
                return Err(source.mistake(&expect.measure, "`at-least` is above `at-most`"));
            }
            _ => {}
        }
        let shortest =
            cases.iter().map(|case| self.trials[*case].bench.load.plan().duration.as_secs()).min().unwrap_or(0);
        let second = |time: &Spanned<String>| match values::duration(time.get_ref()) {
            Err(cause) => Err(source.mistake(time, cause)),
            Ok(_) if !measure.is_on_the_timeline() => {
                Err(source.mistake(time, format!("{measure} is known only for a whole run")))
            }
            Ok(at) if at.subsec_nanos() > 0 => Err(source.mistake(time, "the timeline has whole seconds")),
            Ok(at) if at.as_secs() > shortest => Err(source.mistake(time, format!("a run lasts only {shortest}s"))),
            Ok(at) => Ok(at.as_secs()),
        };
        let (from, to) = (expect.from.as_ref().map(second).transpose()?, expect.to.as_ref().map(second).transpose()?);
        let last_given = expect.to.as_ref().or(expect.from.as_ref());
        if let Some(time) = last_given.filter(|_| from.unwrap_or(0) >= to.unwrap_or(shortest)) {
            return Err(source.mistake(time, "that leaves no second to look at"));
        }
        let seconds = last_given.map(|_| from.unwrap_or(0)..to.unwrap_or(u64::MAX));
        Ok(Expectation { line: source.line(expect.measure.span().start), measure, at_least, at_most, cases, seconds })
    }

    fn plot(&self, source: &Source, plot: &file::Plot) -> Result<Plot> {
        let (y, cases) = (*plot.y.get_ref(), self.select(source, &plot.only)?);
        let selected = cases.iter().map(|case| &self.design.cases[*case]);
        let x = match plot.x.as_ref().map(|x| (x, x.get_ref().as_str())) {
            None => Abscissa::default_for(selected),
            Some((_, "case" | "variant")) => Abscissa::Case,
            Some((_, "second")) if y.is_on_the_timeline() => Abscissa::Second,
            Some((_, "second")) => return Err(source.mistake(&plot.y, format!("{y} is known only for a whole run"))),
            Some((_, name)) if selected.clone().all(|case| case.value_of(&flag_name(name)).is_some()) => {
                Abscissa::Setting(flag_name(name))
            }
            Some((x, name)) => Abscissa::Measure(name.parse().map_err(|_| {
                source.mistake(
                    x,
                    format!("`{name}` is not `case`, `second`, a measure, or a setting of every case in the plot"),
                )
            })?),
        };
        Ok(Plot { title: plot.title.clone(), x, x_label: plot.x_label.clone(), y, logarithmic: plot.log, cases })
    }

    /// The cases that have each of these values. A list gives a choice of values, and each must fit some case.
    fn select(&self, source: &Source, only: &Table) -> Result<Vec<usize>> {
        let mut cases: Vec<_> = (0..self.trials.len()).collect();
        for (key, wanted) in in_order(only) {
            let name = flag_name(key.get_ref());
            let value_in = |case: &usize| self.design.cases[*case].value_of(&name).map(|value| plain(&value));
            let present: BTreeSet<_> = cases.iter().filter_map(value_in).collect();
            let choices =
                wanted.as_array().filter(|items| !items.is_empty()).map_or(std::slice::from_ref(wanted), Vec::as_slice);
            let choices: Vec<_> = choices.iter().map(|choice| plain(&json!(choice))).collect();
            if present.is_empty() {
                return Err(source.mistake(key, format!("no case sets `{name}`")));
            }
            if let Some(absent) = choices.iter().find(|choice| !present.contains(*choice)) {
                let others = suggestion(absent, present.iter().map(String::as_str));
                return Err(source.mistake(key, format!("no case has {name} {absent}; {others}")));
            }
            cases.retain(|case| value_in(case).is_some_and(|value| choices.contains(&value)));
        }
        Ok(cases)
    }
}

fn trial(source: &Source, case: &Case, parsed: Parsed, written: &[&file::Fault]) -> Result<Trial> {
    let Parsed { network, geography, bench } = parsed;
    let duration = bench.load.plan().duration;
    let time = |at: &Spanned<String>| match values::duration(at.get_ref()) {
        Err(cause) => Err(source.mistake(at, cause)),
        Ok(_) if bench.is_a_search() => Err(source.mistake(at, "a search makes many runs, so its faults take no time")),
        Ok(time) if time >= duration => {
            Err(source
                .mistake(at, format!("the run is over by then: it lasts {}", humantime::format_duration(duration))))
        }
        Ok(time) => Ok(time),
    };
    let mut faults = Vec::new();
    for file::Fault { at, action: text } in written {
        let action = Action::read(text.get_ref()).map_err(|cause| source.mistake(text, cause))?;
        let at = at.as_ref().map(time).transpose()?;
        faults.push((Origin::from(text), Fault { at, text: text.get_ref().trim().into(), action }));
    }
    faults.sort_by_key(|(_, fault)| fault.at);
    let timeline: Vec<_> = faults.iter().map(|(_, fault)| (fault.at, &fault.text)).collect();
    let identity = json!([case.variant, case.network, case.bench, geography.matrix(), timeline]);
    let mut damage = Damage::at_start(&network, geography);
    for (origin, fault) in &faults {
        damage.add(&fault.action).map_err(|cause| source.mistake(*origin, cause))?;
    }
    Ok(Trial { network, bench, faults: faults.into_iter().map(|(_, fault)| fault).collect(), damage, identity })
}
