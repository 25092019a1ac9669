//! A validator's life, from its files to its last write.

use crate::{
    Config, ConfigError, NodeError, RocksStore,
    actors::{Actors, meter::Metered},
    clock::Clock,
    halt,
    http::{self, Monitor},
    hub::{Hub, Outlets},
    read_genesis, read_key_file, read_timeline,
    transport::Transport,
};
use cuttlefish_cores::{Cores, Gauge, byzantine::Byzantine};
use cuttlefish_crypto::{Signer, Timestamp, Verifier};
use cuttlefish_geography::{Follower, Whereabouts};
use cuttlefish_network::{Endpoint, Identity, Options};
use cuttlefish_protocol::{
    Genesis,
    wire::{MAX_FRAME_BYTES, WIRE_FORMAT},
};
use std::{
    io,
    path::PathBuf,
    sync::{Arc, OnceLock},
    time::Duration,
};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// How long a stopping validator waits for its last frames to leave.
const FAREWELL: Duration = Duration::from_millis(200);

/// Runs a validator until SIGTERM or SIGINT. It blocks and makes its own runtime, so call it outside any other.
///
/// It takes the process over: from here on a panic outside a contract, a fault in a core, or a failed read or write prints
/// one line and exits with status 1. Nothing that was not stored has been sent by then.
pub fn run(config: Config) -> Result<(), NodeError> {
    halt::exit_on_panic();
    actix::System::new().block_on(async {
        let stop = stop_signal().map_err(NodeError::System)?;
        serve(config, stop).await
    })
}

fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // With a handler, a write past the limit on a file's size fails and is reported, instead of killing us silently.
    drop(signal(SignalKind::from_raw(signal_hook::consts::SIGXFSZ))?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

async fn serve(config: Config, stop: impl Future<Output = ()>) -> Result<(), NodeError> {
    config.check().map_err(ConfigError::Settings)?;
    let genesis = Arc::new(read_genesis(&config.genesis)?);
    let keys = read_key_file(&config.key)?;
    let identity = Identity::from_seed(keys.identity().seed());
    let signer = Signer::new(keys, Verifier::new());
    let (chain, key) = (genesis.chain(), signer.key());
    warn_of_testing(&config);

    let byzantine = config.testing.byzantine.map(|behaviour| Byzantine::new(&[behaviour], signer.clone(), &genesis));
    // Before the file is read, so that no change of it is missed.
    let resumptions = signal(SignalKind::from_raw(signal_hook::consts::SIGCONT)).map_err(NodeError::System)?;
    let timeline = config.testing.timeline.as_deref().map(read_timeline).transpose()?;
    let clock = Clock::new(timeline.map(|timeline| timeline.clock_offset_ms));
    let (hub, Outlets { outgoing, failure }) = Hub::new(&config.limits, byzantine, clock);
    let hub = Arc::new(hub);
    if let Some(file) = config.testing.timeline.clone() {
        actix::spawn(follow_timeline(file, resumptions, hub.clone()));
    }
    hub.metrics.members.identify(key);
    let geography = config.testing.links.clone().map(|file| Arc::new(Follower::new(file, Whereabouts::Validator(key))));
    let monitor =
        Arc::new(Monitor { hub: hub.clone(), chain, key, geography: geography.clone(), running: OnceLock::new() });
    let http = http::serve(config.metrics, monitor.clone())?;

    let opening = (config.clone(), genesis.clone(), hub.clone());
    let opening = tokio::task::spawn_blocking(move || open(&opening.0, opening.1, signer, || opening.2.clock.now()));
    let (store, cores) = opening.await.map_err(|error| NodeError::System(error.into()))??;

    // `/health` reads it, and may be asked before the executor's first step.
    hub.metrics.cores.set(Gauge::Rules, cores.executor.rules().number.into());

    let options = network_options(&config, timeline.unwrap_or_default().greeting(chain), geography);
    let (endpoint, listener) = Endpoint::listen(config.listen, identity, options).map_err(NodeError::System)?;
    // Until the cores name the peers, so that most are not first accepted as clients and then dropped.
    endpoint.set_privileged(genesis.committee.members().iter().map(|member| member.key.0).chain([key.0]));
    let transport = Transport::new(hub.clone(), endpoint.clone(), key, &config);
    actix::spawn(transport.clone().send_all(outgoing));
    actix::spawn(transport.accept_all(listener));
    let actors = Actors::start(cores, genesis.signatures, &hub, &store).map_err(NodeError::System)?;
    monitor.running.get_or_init(|| (Arc::downgrade(&store), endpoint.clone()));
    tracing::info!(
        "validator {key:.8} of chain {chain:.8} listens on {}, metrics on {}",
        config.listen,
        config.metrics
    );

    tokio::pin!(stop);
    tokio::select! {
        biased;
        Ok(error) = failure => {
            if matches!(error, NodeError::Fault(_)) && !config.report_fault_for.is_zero() {
                tracing::error!("{error}; exiting in {:?}", config.report_fault_for);
                endpoint.close(Duration::ZERO).await;
                let _ = tokio::time::timeout(config.report_fault_for, stop).await;
            }
            halt::fatal(error)
        }
        () = &mut stop => hub.halt.raise(),
    }
    tokio::join!(endpoint.close(FAREWELL), http.stop(false));
    actors.stop();
    store.sync()?;
    tracing::info!("stopped");
    Ok(())
}

/// A validator that was paused has missed any order to move its clock.
async fn follow_timeline(file: PathBuf, mut resumptions: Signal, hub: Arc<Hub>) {
    while resumptions.recv().await.is_some() {
        match read_timeline(&file) {
            Ok(timeline) => _ = hub.move_clock(timeline.clock_offset_ms),
            Err(error) => tracing::warn!("{error}"),
        }
    }
}

fn open(
    config: &Config,
    genesis: Arc<Genesis>,
    signer: Signer,
    now: impl FnOnce() -> Timestamp,
) -> Result<(Arc<RocksStore>, Cores), NodeError> {
    let store = RocksStore::open_for(&config.store, &config.limits, &genesis, signer.key())?;
    let cores = Cores::open(genesis, signer, config.settings(), Arc::new(Metered(store.clone())), now());
    Ok((store, cores.map_err(|cause| NodeError::WrongStore { path: config.store.clone(), cause })?))
}

fn network_options(config: &Config, greeting: [u8; 32], geography: Option<Arc<Follower>>) -> Options {
    Options {
        max_frame_bytes: MAX_FRAME_BYTES,
        delay: config.delay,
        loss: config.testing.loss,
        terrain: geography.map(|follower| follower as _),
        max_clients: config.limits.max_clients,
        ..Options::new(WIRE_FORMAT, greeting)
    }
}

fn warn_of_testing(config: &Config) {
    if let Some(behaviour) = config.testing.byzantine {
        tracing::warn!("this validator is Byzantine on purpose: {behaviour}");
    }
    if config.testing.loss > 0.0 {
        tracing::warn!("this validator drops datagrams on purpose");
    }
    if config.testing.gc_depth.is_some() {
        tracing::warn!("this validator has a gc_depth of its own, and forks from any that has another");
    }
    if config.testing.hold_consensus {
        tracing::warn!("this validator takes no part in consensus, on purpose");
    }
}
