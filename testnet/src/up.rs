//! Creating or resuming a testnet, and staying with it in the foreground.

use crate::{
    Settings, Testnet,
    attendance::{self, Attendance},
    context::GENESIS_FILE,
    error::{Result, failed, usage},
    files::{self, shown},
    folder::require_no_twin,
    genesis::{
        contradictions,
        layout::{self, Seat, validator_folder},
    },
    manifest::{Manifest, Role},
    ports,
    process::{Process, is_locked},
    validator::{await_health, is_following, is_open},
};
use cuttlefish_config::Config;
use futures_util::future::try_join_all;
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

impl Testnet {
    /// Creates or resumes the testnet with its gateway, returns when it is ready, and leaves it running.
    ///
    /// Settings that would need another genesis are an error. The others restart what they change, and are kept.
    pub async fn up(&self, settings: &Settings) -> Result<()> {
        let attendance = self.bring_up(settings, Lifetime::Detached).await?;
        attendance.map_or(Ok(()), Attendance::detach)
    }

    /// The same, but it stops when the result is dropped, or when this process dies.
    #[doc(hidden)]
    pub async fn up_attended(&self, settings: &Settings) -> Result<Attendance> {
        let attendance = self.bring_up(settings, Lifetime::Foreground).await?;
        Ok(attendance.expect("only a detached testnet goes unattended"))
    }

    async fn bring_up(&self, settings: &Settings, lifetime: Lifetime) -> Result<Option<Attendance>> {
        let attendance = self.launch(settings, lifetime)?;
        self.await_ready().await?;
        self.await_gateway().await?;
        Ok(attendance)
    }

    /// Starts what is not running. Unless somebody else's processes are at stake, the result stops them all if dropped.
    pub(crate) fn launch(&self, settings: &Settings, lifetime: Lifetime) -> Result<Option<Attendance>> {
        let size = layout::committee_size(settings, None)?;
        self.context.check_geography(settings)?;
        files::create_folder(&self.dir)?;
        let lock = self.lock_folder()?;
        let attended = attendance::is_attended(&self.dir)?;
        if attended && lifetime != Lifetime::Detached {
            let (dir, down) = (shown(&self.context.dir), self.context.command("testnet down"));
            return Err(failed(format!(
                "another command is already running the testnet in {dir}; use it as it is, or run `{down}` first"
            )));
        }
        require_no_twin(&self.dir)?;
        let gateway = self.plan_gateway(settings)?;
        let attend = || Attendance::begin(&self.context.program, &self.dir, lifetime == Lifetime::Throwaway);
        // A throw-away folder must go even if this process dies while it is being filled.
        let mut attendance = (lifetime == Lifetime::Throwaway).then(attend).transpose()?;
        if !self.dir.join(GENESIS_FILE).exists() {
            self.create(settings, size)?;
        }
        self.check(settings)?;
        if settings.seed.is_some() {
            self.context.progress("warning: keys from a seed are public to whoever knows it; use them only for tests");
        }
        self.finish_revert(&lock)?;
        self.context.update_geography(settings)?;
        let idle = !attended && !attendance::services(&self.dir).iter().any(Process::is_running);
        if attendance.is_none() && (idle || lifetime != Lifetime::Detached) {
            attendance = Some(attend()?);
        }
        self.start_validators(settings)?;
        self.write_prometheus_config()?;
        self.configure_gateway(&gateway)?;
        if lifetime != Lifetime::Throwaway || settings.gateway_port.is_some() || settings.allow_origins.is_some() {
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
        self.require_testnet()?;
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
    fn start_validators(&self, settings: &Settings) -> Result<()> {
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
        validators.iter().try_for_each(|validator| validator.ensure_started(&self.context.program))
    }

    pub(crate) async fn await_ready(&self) -> Result<()> {
        let validators = self.validators()?;
        let serving = validators
            .iter()
            .map(|validator| await_health(validator, |health| is_open(health) || is_following(health)));
        if self.context.bounded("the validators to be ready", try_join_all(serving)).await?.iter().any(is_following) {
            let awaited = "a quorum to sign (a validator that is behind, or has lost its store, only follows)";
            let signing = async |client: &_| self.await_open_quorum(client, &validators).await;
            self.context.bounded(awaited, self.context.with_client(signing)).await?;
        }
        self.await_links().await
    }

    pub(crate) async fn await_links(&self) -> Result<()> {
        let (validators, manifest) = (self.validators()?, self.manifest()?);
        let members =
            validators.iter().filter(|validator| manifest.validators.get(validator.index) == Some(&Role::Member));
        let linked = members.map(|validator| await_health(validator, |health| health.peers_connected >= health.peers));
        tokio::time::timeout(TIME_TO_CONNECT, try_join_all(linked)).await.map_or(Ok(()), |linked| linked.map(drop))
    }

    /// Reports processes that exit, until the testnet is taken down from elsewhere. While another command holds the folder,
    /// it may be about to start them again.
    #[doc(hidden)]
    pub async fn watch(&self, attendance: &Attendance) {
        let mut running = BTreeSet::new();
        while attendance.lasts() {
            for process in attendance::services(&self.dir) {
                if process.is_running() {
                    running.insert(process.name());
                } else if !is_locked(&self.dir) && running.remove(&process.name()) {
                    self.context.progress(process.obituary());
                }
            }
            tokio::time::sleep(WATCH_INTERVAL).await;
        }
    }
}
