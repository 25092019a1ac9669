//! An experiment's faults: read as commands of `testnet`, checked in order beforehand, and carried out on time.

use super::{flags::first_paragraph, source::suggestion};
use crate::{
    context::Context,
    testnet::{Group, Link, misbehaviour},
};
use anyhow::Result;
use clap::{CommandFactory, Parser};
use cuttlefish_testnet::{Misbehaviour, Settings, Testnet, internal::Geography};
use std::{collections::BTreeSet, time::Duration};

#[derive(Clone, Parser)]
#[command(no_binary_name = true, disable_help_flag = true, disable_help_subcommand = true)]
pub enum Action {
    Kill {
        index: usize,
    },
    Start {
        index: usize,
    },
    Pause {
        index: usize,
    },
    Resume {
        index: usize,
    },
    Partition {
        #[arg(required = true)]
        groups: Vec<Group>,
    },
    Heal,
    Link(Link),
    Byzantine {
        #[arg(value_name = "INDEX=BEHAVIOUR", value_parser = misbehaviour)]
        chosen: Misbehaviour,
    },
    AdvanceEpoch,
}

#[derive(Clone)]
pub struct Fault {
    /// Since the warm-up ended. `None` is before the load begins.
    pub at: Option<Duration>,
    pub text: String,
    pub action: Action,
}

/// What is wrong with a network after some faults.
#[derive(Clone)]
pub struct Damage {
    killed: BTreeSet<usize>,
    paused: BTreeSet<usize>,
    byzantine: BTreeSet<usize>,
    partitioned: bool,
    geography: Geography,
}

impl Action {
    pub fn read(text: &str) -> Result<Self, String> {
        let words = shlex::split(text).ok_or("a quotation is not closed")?;
        let (command, name) = (Self::command(), words.first().map_or("", String::as_str));
        if command.find_subcommand(name).is_none() {
            let known = command.get_subcommands().map(clap::Command::get_name);
            return Err(format!("there is no fault `{name}`; {}", suggestion(name, known)));
        }
        Self::try_parse_from(words).map_err(|error| first_paragraph(&error))
    }

    /// Returns once it is in force.
    pub async fn perform(&self, context: &Context, testnet: &Testnet) -> Result<()> {
        match self {
            Self::Kill { index } => testnet.kill(*index)?,
            Self::Start { index } => testnet.start(*index).await?,
            Self::Pause { index } => testnet.pause(*index)?,
            Self::Resume { index } => testnet.resume(*index)?,
            Self::Partition { groups } => {
                testnet.partition(&groups.iter().map(|group| group.0.as_slice()).collect::<Vec<_>>()).await?;
            }
            Self::Heal => testnet.heal().await?,
            Self::Link(link) => link.perform(context, testnet).await?,
            Self::Byzantine { chosen } => testnet.restart_as(chosen).await?,
            Self::AdvanceEpoch => drop(testnet.advance_epoch().await?),
        }
        Ok(())
    }
}

impl Damage {
    pub fn at_start(network: &Settings, geography: Geography) -> Self {
        let none = BTreeSet::new;
        let mut damage = Self { killed: none(), paused: none(), byzantine: none(), partitioned: false, geography };
        network.byzantine.iter().for_each(|chosen| damage.behave(chosen));
        damage
    }

    /// Refuses an action that could not be carried out, or would do nothing.
    pub fn add(&mut self, action: &Action) -> Result<(), String> {
        let require = |holds: bool, cause: String| if holds { Ok(()) } else { Err(cause) };
        match action {
            Action::Kill { index } => {
                self.require_running(*index)?;
                self.paused.remove(index);
                self.killed.insert(*index);
            }
            Action::Start { index } => {
                require(self.killed.remove(index), format!("validator {index} has not been killed by then"))?;
            }
            Action::Pause { index } => {
                self.require_running(*index)?;
                require(self.paused.insert(*index), format!("validator {index} is already paused by then"))?;
            }
            Action::Resume { index } => {
                require(self.paused.remove(index), format!("validator {index} has not been paused by then"))?;
            }
            Action::Partition { groups } => {
                let mut named = BTreeSet::new();
                for &index in groups.iter().flat_map(|group| &group.0) {
                    self.require_known(index)?;
                    require(named.insert(index), format!("validator {index} is named twice"))?;
                }
                let cuts = groups.len() > 1 || named.len() < self.validators();
                require(cuts, "one group of all the validators cuts nothing off".into())?;
                self.partitioned = true;
            }
            Action::Heal => {
                require(self.partitioned, "there is no partition by then".into())?;
                self.partitioned = false;
            }
            Action::Link(link) => link.rehearse(&mut self.geography)?,
            Action::Byzantine { chosen } => {
                self.require_running(chosen.index)?;
                self.paused.remove(&chosen.index);
                self.behave(chosen);
            }
            Action::AdvanceEpoch => {}
        }
        Ok(())
    }

    /// Readies the network for its audit: every honest validator runs and is reachable. Byzantine ones are stopped, since
    /// the audit would only report what they were told to do.
    pub async fn repair(&self, testnet: &Testnet) -> Result<()> {
        self.byzantine.iter().try_for_each(|index| testnet.kill(*index))?;
        self.paused.difference(&self.byzantine).try_for_each(|index| testnet.resume(*index))?;
        testnet.clear_links().await?;
        for index in self.killed.difference(&self.byzantine) {
            testnet.start(*index).await?;
        }
        // One that was paused has missed any order to heal.
        Ok(testnet.heal().await?)
    }

    pub fn honest_validators(&self) -> usize {
        self.validators() - self.byzantine.len()
    }

    fn validators(&self) -> usize {
        self.geography.seats().len()
    }

    fn behave(&mut self, Misbehaviour { index, behaviour }: &Misbehaviour) {
        if behaviour.is_some() {
            self.byzantine.insert(*index);
        } else {
            self.byzantine.remove(index);
        }
    }

    fn require_known(&self, index: usize) -> Result<(), String> {
        let last = self.validators() - 1;
        if index <= last { Ok(()) } else { Err(format!("there is no validator {index}; they count from 0 to {last}")) }
    }

    fn require_running(&self, index: usize) -> Result<(), String> {
        self.require_known(index)?;
        if self.killed.contains(&index) { Err(format!("validator {index} has been killed by then")) } else { Ok(()) }
    }
}
