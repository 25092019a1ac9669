//! What surrounds every measurement: funding, signals, the progress line, and giving the money back.

use super::exporter;
use crate::{
    context::Context,
    error::{code, failure, message},
    interrupt::signalled,
    output::Report,
    values,
};
use anyhow::Result;
use cuttlefish_bench::{BenchError, Generator, Mix, Partial, Point, Progress, Settings};
use cuttlefish_client::wallet::Spender;
use indicatif::{ProgressBar, ProgressStyle};
use std::{convert::Infallible, future::pending, net::SocketAddr, num::NonZeroUsize, time::Duration};

/// Without a terminal, one line is printed this many seconds.
const LOG_EVERY: u64 = 5;

#[derive(clap::Args)]
pub struct Common {
    /// How long to measure at each rate
    #[arg(long, default_value = "20s", value_parser = values::duration)]
    pub duration: Duration,
    /// Load before each measurement, which is not counted
    #[arg(long, value_name = "DURATION", default_value = "2s", value_parser = values::duration)]
    pub warmup: Duration,
    /// The account that pays the fees
    #[arg(long, value_name = "ACCOUNT", default_value = "dave")]
    pub from: String,
    /// How many operations can be in flight, each on objects of its own [default: a second's worth]
    #[arg(long, value_name = "COUNT")]
    lanes: Option<usize>,
    /// Decides which operations collide, and whom one-account pays [default: a random one, which the report records]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// The most transactions that travel together; each keeps its own signature and result [default: 256]
    #[arg(long, value_name = "COUNT")]
    bundle: Option<NonZeroUsize>,
    /// Take the paper's two round trips, with the client carrying the votes between validators
    #[arg(long)]
    no_relay: bool,
    /// Serve Prometheus metrics at /metrics on this address
    #[arg(long, value_name = "IP:PORT")]
    metrics: Option<SocketAddr>,
}

/// What was measured, and all that went wrong on the way.
pub struct Driven<T> {
    pub value: T,
    pub faults: Vec<anyhow::Error>,
    /// For the saved report, if the money is not back.
    pub warning: Option<String>,
}

impl Common {
    pub fn settings(&self, mix: Mix) -> Settings {
        let mut settings = Settings::new(mix);
        settings.warmup = self.warmup;
        settings.lanes = self.lanes;
        settings.bundle = self.bundle;
        settings.relay = !self.no_relay;
        settings.seed = self.seed.unwrap_or(settings.seed);
        settings
    }

    pub async fn generator(&self, context: &Context, settings: Settings) -> Result<Generator> {
        let mut network = context.network()?;
        settings.apply_to(&mut network);
        let (client, wallet) = (context.client_of(network).await?, context.wallet()?);
        let funder = wallet.address(&self.from)?;
        let spender = Spender::new(client, wallet.keyring(&[funder])?).with_journal(wallet.clone());
        Ok(Generator::new(spender, funder, settings)?.with_wallet(wallet))
    }

    /// A first signal ends the measurement early. A second waits for nothing more, but what was measured is still given.
    pub async fn drive<T>(
        &self,
        context: &Context,
        settings: Settings,
        measure: impl AsyncFnOnce(&mut Generator) -> Result<Partial<T>, BenchError>,
    ) -> Result<Driven<T>> {
        let line = progress_line()?;
        let mut generator = self.generator(context, settings).await?.with_listener(listener(context, &line));
        if let Some(address) = self.metrics {
            context.progress(format!("metrics at http://{}/metrics", exporter::serve(address, generator.metrics())?));
        }

        let (first_signal, stopper) = (signalled()?, generator.stopper());
        let signals = async {
            first_signal.await;
            let second_signal = signalled()?;
            stopper.stop();
            line.suspend(|| context.progress("stopping; after a second signal, the next run returns this one's funds"));
            second_signal.await;
            stopper.abandon();
            pending::<Result<Infallible>>().await
        };
        let work = async {
            let measured = measure(&mut generator).await;
            line.finish_and_clear();
            (measured, generator.return_funds().await)
        };
        let (measured, returned) = tokio::select! {
            outcome = work => outcome,
            Err(error) = signals => return Err(error),
        };
        let unreturned = returned.err().map(|error| {
            let resume = context.command("wallet resume");
            let advice = format!("the next benchmark returns them, and so does `{resume}`");
            failure(error.code(), format!("some of the benchmark's funds are not back yet ({error}); {advice}"))
        });
        let warning = unreturned.as_ref().map(message);
        let Partial { value, error } = measured.inspect_err(|_| {
            warning.iter().for_each(|warning| context.progress(format!("warning: {warning}")));
        })?;
        let incomplete = error.map(|error| anyhow::Error::from(error).context("the report is incomplete"));
        Ok(Driven { value, faults: incomplete.into_iter().chain(unreturned).collect(), warning })
    }
}

/// The report stands, and the command fails as its first fault would have it.
pub fn with_faults(report: Report, faults: &[anyhow::Error]) -> Report {
    match faults.first() {
        Some(first) => report.with_error(code(first), faults.iter().map(message).collect::<Vec<_>>().join("\n")),
        None => report,
    }
}

/// It shows only on a terminal.
pub fn progress_line() -> Result<ProgressBar> {
    Ok(ProgressBar::new_spinner().with_style(ProgressStyle::with_template("{wide_msg}")?))
}

pub fn running_text(rate: f64, warming_up: bool, in_flight: usize, point: Point) -> String {
    let Point { second, finalized_per_s, checkpointed_per_s, p50_ms, p99_ms, errors, .. } = point;
    let when = if warming_up { "warm-up".into() } else { format!("{second}s") };
    format!(
        "{when}: {rate}/s offered, {finalized_per_s:.0}/s finalized, {checkpointed_per_s:.0}/s checkpointed, \
         p50 {p50_ms:.1} ms, p99 {p99_ms:.1} ms, {in_flight} in flight, {errors} errors"
    )
}

fn listener(context: &Context, line: &ProgressBar) -> impl Fn(Progress) + Send + Sync + use<> {
    let (context, line) = (context.clone(), line.clone());
    move |progress| match progress {
        Progress::Note(note) => line.suspend(|| context.progress(note)),
        Progress::Measuring(_) => {}
        Progress::Running { rate, warming_up, in_flight, point } => {
            let (second, text) = (point.second, running_text(rate, warming_up, in_flight, point));
            if !line.is_hidden() {
                line.set_message(text);
            } else if !warming_up && (second == 1 || second.is_multiple_of(LOG_EVERY)) {
                context.progress(text);
            }
        }
    }
}
