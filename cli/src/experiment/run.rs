//! One run: a new testnet, the load with its faults, and an audit.

use super::{faults::Fault, program::Trial};
use crate::{
    bench::{progress_line, running_text},
    context::Context,
    error::message,
};
use anyhow::{Context as _, Result, anyhow, bail};
use cuttlefish_bench::{
    Progress,
    experiment::{self, Record},
};
use cuttlefish_client::audit::audit;
use cuttlefish_testnet::{Options, Testnet, Throwaway};
use futures_util::{FutureExt, future::select};
use serde_json::json;
use std::{
    pin::pin,
    time::{Duration, Instant},
};
use tokio::{sync::watch, time::sleep_until};

pub const INTERRUPTED: &str = "interrupted";
/// The audit leaves out a validator that is slow to answer, as one is after an overload.
const AUDIT_TRIES: usize = 5;
const LOG_LINES: usize = 2000;

/// Whatever goes wrong is in the record. Then the ends of the validators' logs come with it.
pub async fn run(
    context: &Context,
    trial: &Trial,
    repetition: u32,
    interruption: impl Future<Output = ()> + Clone,
) -> (Record, Option<String>) {
    let mut record = Record { repetition, ..Record::default() };
    let options = Options { wallet: None, command_prefix: None, ..context.testnet_options() };
    let start = async { Throwaway::start_with(&trial.network, options).await.context("the testnet did not start") };
    let net = match unless(interruption.clone(), start).await {
        Ok(net) => net,
        Err(error) => return (Record { error: Some(message(&error)), ..record }, None),
    };
    let context = &context.with_dir(net.dir());
    let loaded = load(context, &net, trial, &mut record, interruption.clone()).await;
    // A run that went wrong is audited too, since a broken ledger may be the cause.
    let audited = unless(interruption.clone(), examine(context, &net, trial, &mut record)).await;
    context.close_clients().await;
    if interruption.now_or_never().is_some() && audited.is_err() {
        return (Record { error: Some(INTERRUPTED.into()), ..record }, None);
    }
    record.error = loaded.and(audited).err().map(|error| message(&error));
    let logs = (record.error.is_some() || record.inconsistency().is_some()).then(|| logs(&net));
    (record, logs)
}

async fn load(
    context: &Context,
    net: &Testnet,
    trial: &Trial,
    record: &mut Record,
    interruption: impl Future<Output = ()> + Clone,
) -> Result<()> {
    let (untimed, timed) = trial.faults.split_at(trial.faults.partition_point(|fault| fault.at.is_none()));
    for fault in untimed {
        record.faults.push(unless(interruption.clone(), perform(context, net, fault, None)).await?);
    }

    let mut load_context = context.in_region(trial.bench.region.clone());
    load_context.timeout = trial.bench.timeout;
    let (load, plan) = (&trial.bench.load, trial.bench.load.plan());
    let mut settings = load.settings(load_context.network()?.longest_delay());
    settings.seed = load.common.seed.unwrap_or(1).wrapping_add(u64::from(record.repetition) - 1);
    let (line, (begin, beginning)) = (progress_line()?, watch::channel(None));
    let shown = line.clone();
    let listener = move |progress| match progress {
        Progress::Measuring(start) => drop(begin.send_replace(Some(start))),
        Progress::Running { rate, warming_up, in_flight, point } => {
            shown.set_message(format!("  {}", running_text(rate, warming_up, in_flight, point)));
        }
        Progress::Note(_) => {}
    };
    let mut generator = load.common.generator(&load_context, settings).await?.with_listener(listener);

    // Faults block while processes start and end, so they have a thread of their own.
    let (cancel, mut cancelled) = watch::channel(());
    let timeline = Timeline {
        context: context.clone(),
        net: net.clone(),
        faults: timed.to_vec(),
        length: plan.duration,
        line: line.clone(),
    };
    let timeline = tokio::task::spawn_blocking(move || {
        let mut performed = Vec::new();
        let follow = unless(async { drop(cancelled.changed().await) }, timeline.follow(beginning, &mut performed));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let outcome = runtime.map_err(Into::into).and_then(|runtime| runtime.block_on(follow));
        (performed, outcome)
    });

    let stopper = generator.stopper();
    let work = async {
        // The testnet is thrown away, so the money is not given back.
        let measured = generator.measure(&plan, |_| {}).await;
        // This tells the timeline if the load never began.
        drop(generator);
        line.finish_and_clear();
        (measured, timeline.await)
    };
    let give_up = interruption.then(|()| {
        stopper.abandon();
        cancel.send_replace(());
        std::future::pending()
    });
    let ((measured, followed), _) = select(pin!(work), pin!(give_up)).await.factor_first();
    let (performed, followed) = followed?;
    record.faults.extend(performed);
    let measured = measured.context("the load did not start")?;
    record.report = Some(measured.value);
    measured.error.map_or(followed, |error| Err(error.into()))
}

struct Timeline {
    context: Context,
    net: Testnet,
    faults: Vec<Fault>,
    length: Duration,
    line: indicatif::ProgressBar,
}

impl Timeline {
    /// Each fault waits for the one before it to be in force.
    async fn follow(
        &self,
        mut beginning: watch::Receiver<Option<Instant>>,
        performed: &mut Vec<experiment::Fault>,
    ) -> Result<()> {
        let Ok(Some(start)) = beginning.wait_for(Option::is_some).await.map(|start| *start) else { return Ok(()) };
        for fault in &self.faults {
            sleep_until((start + fault.at.unwrap_or_default()).into()).await;
            if start.elapsed() >= self.length {
                bail!("the run ended before `{}` could begin; leave more time after the fault before it", fault.text);
            }
            self.line.set_message("");
            performed.push(perform(&self.context, &self.net, fault, Some(start)).await?);
        }
        Ok(())
    }
}

async fn perform(context: &Context, net: &Testnet, fault: &Fault, start: Option<Instant>) -> Result<experiment::Fault> {
    let began = Instant::now();
    let at_s = start.map(|start| began.duration_since(start).as_secs_f64());
    let when = at_s.map_or_else(|| "before the load".into(), |at| format!("at {at:.1}s"));
    context.progress(format!("  {when}: {}", fault.text));
    fault.action.perform(context, net).await.with_context(|| format!("`{}` failed", fault.text))?;
    let planned_s = fault.at.map(|at| at.as_secs_f64());
    Ok(experiment::Fault { action: fault.text.clone(), planned_s, at_s, took_s: began.elapsed().as_secs_f64() })
}

async fn examine(context: &Context, net: &Testnet, trial: &Trial, record: &mut Record) -> Result<()> {
    trial.damage.repair(net).await.context("the network could not be readied for its audit")?;
    let mut obstacle = anyhow!("an honest validator did not answer");
    for _ in 0..AUDIT_TRIES {
        match audit(&context.client().await?, |_: &str| {}).await {
            Ok(found) => {
                record.audit = Some(json!(found));
                if !found.consistent || found.validators.len() >= trial.damage.honest_validators() {
                    record.consistent = Some(found.consistent);
                    return Ok(());
                }
            }
            Err(error) => obstacle = error.into(),
        }
    }
    Err(obstacle.context("the audit did not finish"))
}

/// `work` does not begin if the interruption has already come.
async fn unless<T>(interruption: impl Future<Output = ()>, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::select! {
        biased;
        () = interruption => Err(anyhow!(INTERRUPTED)),
        outcome = work => outcome,
    }
}

fn logs(net: &Testnet) -> String {
    let processes = net.processes(None).unwrap_or_default();
    processes
        .iter()
        .map(|process| format!("==> {} <==\n{}\n", process.name(), process.log_tail(LOG_LINES).0.join("\n")))
        .collect()
}
