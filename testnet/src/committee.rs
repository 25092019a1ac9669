//! Changing the committee: a transaction on the committee object, and then a new epoch.
//!
//! Each change can be repeated after an interruption, and finishes what the first attempt began.

use crate::{
    Settings, Testnet,
    error::{Explain, Result, failed, failure, usage},
    files,
    genesis::layout::{create_validator, validator_folder},
    manifest::{Manifest, Role},
    ports,
    process::Process,
    validator::{Validator, await_health, is_open},
};
use cuttlefish_client::{
    Client, ErrorCode,
    wallet::{Intent, Spender},
};
use cuttlefish_config::{Config, Peer};
use cuttlefish_crypto::{Member, PublicKey, Roster, Stake};
use cuttlefish_protocol::{Address, Command, Contents, ObjectId, Status};

impl Testnet {
    /// Starts a new validator, and returns its index when it signs as a member of the committee.
    pub async fn add_validator(&self, stake: Stake) -> Result<usize> {
        self.require_testnet()?;
        self.context.with_client(async |client| self.admit(client, stake).await).await
    }

    /// Takes a validator out of the committee, advances the epoch, and stops it.
    pub async fn remove_validator(&self, index: usize) -> Result<()> {
        let validator = self.validator(index)?;
        let key = validator.key()?;
        self.context.with_client(async |client| self.change_committee(client, key, None).await).await?;
        self.set_role(index, Role::Removed)?;
        Process::stop_all(&[validator.process])
    }

    /// Changes a validator's stake, and advances the epoch.
    pub async fn reweight(&self, index: usize, stake: Stake) -> Result<()> {
        let validator = self.validator(index)?;
        let member = validator.keys()?.member(validator.config.listen.to_string(), stake);
        self.context.with_client(async |client| self.change_committee(client, member.key, Some(member)).await).await?;
        self.set_role(index, Role::Member)
    }

    async fn admit(&self, client: &Client, stake: Stake) -> Result<usize> {
        let epoch = client.refresh().await?.epoch();
        let validator = self.lock().and_then(|_lock| self.prepare_newcomer())?;
        let index = validator.index;
        // Its stake may be needed for a quorum from the first moment.
        self.context.progress(format_args!("Validator {index} is catching up with epoch {epoch}."));
        let caught_up = await_health(&validator, |health| health.epoch >= epoch);
        self.context.bounded(format_args!("validator {index} to catch up"), caught_up).await?;

        let member = validator.keys()?.member(validator.config.listen.to_string(), stake);
        self.change_committee(client, member.key, Some(member)).await?;
        self.context.bounded(format_args!("validator {index} to sign"), await_health(&validator, is_open)).await?;
        self.set_role(index, Role::Member)?;
        Ok(index)
    }

    /// Starts the validator that an earlier attempt left, or a new one. The caller holds the lock.
    fn prepare_newcomer(&self) -> Result<Validator> {
        let mut manifest = Manifest::read(&self.dir)?;
        let joining = manifest.validators.iter().position(|role| *role == Role::Joining);
        let index = joining.unwrap_or(manifest.validators.len());
        if joining.is_none() {
            let folder = validator_folder(&self.dir, index);
            // The manifest does not list it, so it has never been started.
            files::remove(&folder)?;
            let address = ports::reserve(&folder)?;
            let mut config = Config { seeds: self.peers()?, ..Config::new(address, address) };
            if let Some(Validator { config: model, .. }) = self.validators()?.pop() {
                (config.delay, config.retain_epochs, config.archive) =
                    (model.delay, model.retain_epochs, model.archive);
            }
            create_validator(
                &self.context.program,
                &folder,
                &self.context.genesis()?,
                &cuttlefish_config::generate_keys(),
                &config,
            )?;
            manifest.validators.push(Role::Joining);
            manifest.write(&self.dir)?;
            self.publish_seeds()?;
        }
        self.context.update_geography(&Settings::default())?;
        let validator = self.validator(index)?;
        validator.ensure_started(&self.context.program).map(|()| validator)
    }

    /// Makes `member` the entry of `key`, and returns when that committee serves.
    async fn change_committee(&self, client: &Client, key: PublicKey, member: Option<Member>) -> Result<()> {
        let current = client.refresh().await?;
        let (chosen, governance) = self.chosen_committee(client).await?;
        let mut members = chosen.members().to_vec();
        match (members.iter().position(|member| member.key == key), member.clone()) {
            (Some(place), Some(member)) => members[place] = member,
            // Clients number validators by their place, and this way only one moves.
            (Some(place), None) => drop(members.swap_remove(place)),
            (None, newcomer) => members.extend(newcomer),
        }
        let roster = Roster::new(members).map_err(usage)?;
        self.require_quorum(&current.succeeded_by(roster.clone()), &self.validators()?).await?;

        if roster != chosen {
            self.context.progress("Sending the new committee to the validators.");
            let change = |object| Command::SetCommittee { object, roster: roster.clone() };
            let intent = Intent::new(governance).on(ObjectId::COMMITTEE, change);
            self.govern(client, &intent, "cannot change the committee").await?;
        }
        if *client.refresh().await?.roster() != roster {
            self.context.progress("Ending the epoch.");
            self.advance_epoch().await?;
        }
        let serving = client.refresh().await?;
        if serving.roster().members().iter().find(|serving| serving.key == key) != member.as_ref() {
            return Err(failed("another change of the committee overtook this one; repeat the command"));
        }
        Ok(())
    }

    /// What the committee object holds, and its owner.
    pub(crate) async fn chosen_committee(&self, client: &Client) -> Result<(Roster, Address)> {
        let object = client.object(ObjectId::COMMITTEE).await?;
        let object = object.ok_or_else(|| failed("the validators have no committee object"))?;
        match (&object.contents, object.owner.address()) {
            (Contents::Committee(chosen), Some(governance)) => Ok((chosen.clone(), governance)),
            _ => Err(failure(ErrorCode::Inconsistent, "the committee object holds no committee, or has no owner")),
        }
    }

    pub(crate) async fn govern(&self, client: &Client, intent: &Intent, on_failure: &str) -> Result<()> {
        let wallet = self.context.wallet()?;
        let spender = Spender::new(client.clone(), wallet.keyring(&[intent.payer])?).with_journal(wallet);
        match spender.run(intent).await.explain(on_failure)?.effects.status {
            Status::Success => Ok(()),
            Status::Aborted { cause, .. } => Err(failure(ErrorCode::Aborted, format!("the change aborted: {cause}"))),
        }
    }

    fn set_role(&self, index: usize, role: Role) -> Result<()> {
        let _lock = self.lock()?;
        let mut manifest = Manifest::read(&self.dir)?;
        *manifest.validators.get_mut(index).ok_or_else(|| failed("the testnet was replaced meanwhile"))? = role;
        manifest.write(&self.dir)?;
        self.write_prometheus_config()?;
        self.publish_seeds()
    }

    /// Those who know only genesis need somebody to ask, even when all of its validators have left.
    fn publish_seeds(&self) -> Result<()> {
        let peers = self.peers()?;
        for mut validator in self.validators()? {
            let own = validator.key()?;
            validator
                .reconfigure(|config| config.seeds = peers.iter().filter(|peer| peer.key != own).cloned().collect())?;
        }
        self.context
            .edit_network(|network| network.seeds = peers.into_iter().map(|peer| (peer.key, peer.address)).collect())
    }

    fn peers(&self) -> Result<Vec<Peer>> {
        let peer =
            |validator: Validator| Ok(Peer { key: validator.key()?, address: validator.config.listen.to_string() });
        self.validators()?.into_iter().map(peer).collect()
    }
}
