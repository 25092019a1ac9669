//! Creating or resuming a testnet, and staying with it in the foreground.

use super::{
    Settings, Testnet,
    attendance::{self, Attendance},
    await_health, is_following, is_open,
    manifest::{Manifest, Role},
    ports,
    process::Process,
};
use crate::{
    context::{Context, GENESIS_FILE, shown},
    error::usage,
    files,
    genesis::{
        contradictions,
        layout::{self, Seat, validator_folder},
    },
    interrupt,
    output::Report,
};
use anyhow::{Result, bail};
use cuttlefish_node::Config;
use futures_util::future::try_join_all;
use serde_json::json;
use std::{collections::BTreeSet, time::Duration};

/// A testnet works without every link, but its first commands would be slower than later ones.
const TIME_TO_CONNECT: Duration = Duration::from_secs(2);
const WATCH_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lifetime {
    Detached,
    Foreground,
    Throwaway,
}

pub async fn run(context: &Context, settings: &Settings, lifetime: Lifetime) -> Result<Report> {
    let testnet = Testnet::at(context)?;
    let mut interruption = Box::pin(interrupt::signalled()?);
    let ready = async {
        let attendance = testnet.launch(settings, lifetime)?;
        testnet.await_ready().await?;
        testnet.await_gateway().await?;
        anyhow::Ok((attendance, testnet.status("The testnet is ready.").await?))
    };
    let (attendance, report) = tokio::select! {
        ready = ready => ready?,
        interrupted = &mut interruption => return Err(interrupted),
    };
    let (Some(attendance), Lifetime::Foreground) = (&attendance, lifetime) else {
        attendance.map(Attendance::detach).transpose()?;
        report.print(context.json);
        let hint = format!("\nIt runs in the background until `{}`.", context.command("testnet down"));
        return Ok(Report::new(json!({}), if context.json { String::new() } else { hint }));
    };
    report.print(context.json);
    context.progress("\nCtrl-C stops it and keeps its data.");
    tokio::select! {
        _ = interruption => context.progress("Stopping the testnet."),
        () = testnet.watch(attendance) => context.progress("The testnet was taken down."),
    }
    Ok(Report::new(json!({}), ""))
}

impl Testnet {
    /// Starts what is not running. Unless somebody else's processes are at stake, the result stops them all if dropped.
    pub(super) fn launch(&self, settings: &Settings, lifetime: Lifetime) -> Result<Option<Attendance>> {
        let size = layout::committee_size(settings, None)?;
        files::create_folder(&self.dir)?;
        let _lock = self.lock()?;
        let attended = attendance::is_attended(&self.dir)?;
        if attended && lifetime != Lifetime::Detached {
            let (dir, down) = (shown(&self.context.dir), self.context.command("testnet down"));
            bail!("another command is already running the testnet in {dir}; use it as it is, or run `{down}` first");
        }
        if !self.dir.join(GENESIS_FILE).exists() {
            self.create(settings, size)?;
        }
        self.check(settings)?;
        let idle = !attended && !attendance::services(&self.dir).iter().any(Process::is_running);
        let attend = || Attendance::begin(&self.dir, lifetime == Lifetime::Throwaway);
        let attendance = (idle || lifetime != Lifetime::Detached).then(attend).transpose()?;
        self.resume(settings)?;
        if lifetime != Lifetime::Throwaway {
            self.ensure_gateway()?;
        }
        Ok(attendance)
    }

    fn create(&self, settings: &Settings, size: usize) -> Result<()> {
        layout::check_byzantine(settings, |index| index < size)?;
        let folders: Vec<_> = (0..size).map(|index| validator_folder(&self.dir, index)).collect();
        let seat = |folder| {
            let address = ports::reserve(folder)?;
            Ok(Seat { address: address.to_string(), config: Config::new(address, address) })
        };
        let seats = folders.iter().map(|folder| seat(folder.as_path())).collect::<Result<Vec<_>>>();
        let manifest = || Manifest::new(size).write(&self.dir);
        let created = seats.and_then(|seats| layout::create(&self.context, settings, seats, true, manifest));
        if created.is_err() {
            // This fails on all but the empty ones, whose ports it frees.
            folders.iter().for_each(|folder| drop(std::fs::remove_dir(folder)));
        }
        created.map(drop)
    }

    fn check(&self, settings: &Settings) -> Result<()> {
        if !self.exists() {
            return Err(self.not_a_testnet());
        }
        let found = contradictions(&self.context, settings, &self.context.genesis()?)?;
        if !found.is_empty() {
            let (dir, reset) = (shown(&self.context.dir), self.context.command("testnet reset"));
            let advice = format!("leave those flags out, choose another --dir, or delete it with `{reset}`");
            return Err(usage(format!("the testnet in {dir} differs ({}); {advice}", found.join("; "))));
        }
        let manifest = Manifest::read(&self.dir)?;
        layout::check_byzantine(settings, |index| manifest.active().any(|active| active == index))?;
        files::remove(&self.dir.join(layout::UNFINISHED_MARKER))
    }

    /// The caller holds the lock. A running validator whose settings change is restarted.
    pub(super) fn resume(&self, settings: &Settings) -> Result<()> {
        let mut validators = self.validators()?;
        let mut outdated = Vec::new();
        for validator in &mut validators {
            let index = validator.index;
            if validator.reconfigure(|config| settings.configure(index, config))? {
                outdated.push(validator.process.clone());
            }
        }
        layout::set_client_delay(&self.context, settings)?;
        // The gateway is a client, and has the delay too.
        outdated.extend((!outdated.is_empty()).then(|| self.gateway()));
        Process::stop_all(&outdated)?;
        validators.iter().try_for_each(|validator| validator.ensure_started())
    }

    pub(super) async fn await_ready(&self) -> Result<()> {
        let (validators, manifest) = (self.validators()?, Manifest::read(&self.dir)?);
        let serving = validators
            .iter()
            .map(|validator| await_health(validator, |health| is_open(health) || is_following(health)));
        if self.context.bounded("the validators to be ready", try_join_all(serving)).await?.iter().any(is_following) {
            let awaited = "a quorum to sign (a validator that is behind, or has lost its store, only follows)";
            self.context.bounded(awaited, self.await_open_quorum(&validators)).await?;
        }
        let members =
            validators.iter().filter(|validator| manifest.validators.get(validator.index) == Some(&Role::Member));
        let linked = members.map(|validator| await_health(validator, |health| health.peers_connected >= health.peers));
        tokio::time::timeout(TIME_TO_CONNECT, try_join_all(linked)).await.map_or(Ok(()), |linked| linked.map(drop))
    }

    /// Reports processes that exit, until the testnet is taken down from elsewhere.
    async fn watch(&self, attendance: &Attendance) {
        let mut running = BTreeSet::new();
        while attendance.lasts() {
            for process in attendance::services(&self.dir) {
                if process.is_running() {
                    running.insert(process.name());
                } else if running.remove(&process.name()) {
                    self.context.progress(process.obituary());
                }
            }
            tokio::time::sleep(WATCH_INTERVAL).await;
        }
    }
}
