//! What surrounds every measurement: funding, signals, the progress line, and giving the money back.

use super::exporter;
use crate::{context::Context, interrupt::signalled, values};
use anyhow::Result;
use cuttlefish_bench::{BenchError, Generator, Point, Progress, Settings};
use cuttlefish_client::wallet::Spender;
use indicatif::{ProgressBar, ProgressStyle};
use std::{net::SocketAddr, time::Duration};

/// Without a terminal, one line is printed this many seconds.
const LOG_EVERY: u64 = 5;

#[derive(clap::Args)]
pub struct Common {
    /// How long to measure at each rate
    #[arg(long, default_value = "20s", value_parser = values::duration)]
    pub duration: Duration,
    /// Load before each measurement, which is not counted
    #[arg(long, value_name = "DURATION", default_value = "2s", value_parser = values::duration)]
    warmup: Duration,
    /// The account that pays the fees
    #[arg(long, value_name = "ACCOUNT", default_value = "dave")]
    from: String,
    /// How many operations can be in flight, each on objects of its own [default: a second's worth]
    #[arg(long, value_name = "COUNT")]
    lanes: Option<usize>,
    /// Serve Prometheus metrics at /metrics on this address
    #[arg(long, value_name = "IP:PORT")]
    metrics: Option<SocketAddr>,
}

impl Common {
    /// A first signal ends the measurement early, and a second ends the command at once.
    pub async fn drive<T>(
        &self,
        context: &Context,
        mut settings: Settings,
        measure: impl AsyncFnOnce(&mut Generator) -> Result<T, BenchError>,
    ) -> Result<T> {
        (settings.warmup, settings.lanes) = (self.warmup, self.lanes);
        let (client, wallet) = (context.client().await?, context.wallet()?);
        let funder = wallet.address(&self.from)?;
        let spender = Spender::new(client, wallet.keyring(&[funder])?).with_journal(wallet);
        let line = ProgressBar::new_spinner().with_style(ProgressStyle::with_template("{wide_msg}")?);
        let mut generator = Generator::new(spender, funder, settings)?.with_listener(listener(context, &line));
        if let Some(address) = self.metrics {
            context.progress(format!("metrics at http://{}/metrics", exporter::serve(address, generator.metrics())?));
        }

        let (first_signal, stopper) = (signalled()?, generator.stopper());
        let signals = async {
            first_signal.await;
            stopper.stop();
            line.suspend(|| context.progress("stopping; a second signal leaves the benchmark's funds behind"));
            Err(signalled()?.await)
        };
        let work = async {
            let measured = measure(&mut generator).await;
            line.finish_and_clear();
            if let Err(error) = generator.return_funds().await {
                context.progress(format!("warning: some of the benchmark's funds were not returned: {error}"));
            }
            Ok(measured?)
        };
        tokio::select! {
            outcome = work => outcome,
            interrupted = signals => interrupted,
        }
    }
}

fn listener(context: &Context, line: &ProgressBar) -> impl Fn(Progress) + Send + Sync + use<> {
    let (context, line) = (context.clone(), line.clone());
    move |progress| match progress {
        Progress::Note(note) => line.suspend(|| context.progress(note)),
        Progress::Running { rate, warming_up, in_flight, point } => {
            let Point { second, finalized_per_s, checkpointed_per_s, p50_ms, p99_ms, errors } = point;
            let when = if warming_up { "warm-up".into() } else { format!("{second}s") };
            let text = format!(
                "{when}: {rate}/s offered, {finalized_per_s:.0}/s finalized, {checkpointed_per_s:.0}/s checkpointed, \
                 p50 {p50_ms:.1} ms, p99 {p99_ms:.1} ms, {in_flight} in flight, {errors} errors"
            );
            if !line.is_hidden() {
                line.set_message(text);
            } else if !warming_up && (second == 1 || second.is_multiple_of(LOG_EVERY)) {
                context.progress(text);
            }
        }
    }
}
