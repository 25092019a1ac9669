//! Cutting validators off from each other. Clients still reach them all.

use super::Testnet;
use crate::error::usage;
use anyhow::Result;
use cuttlefish_protocol::wire::Order;
use futures_util::future::try_join_all;
use std::{collections::BTreeMap, str::FromStr};

/// Validators that still reach each other.
#[derive(Debug, Clone)]
pub struct Group(Vec<usize>);

impl FromStr for Group {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let indices = text.split(',').map(|index| index.trim().parse()).collect::<Result<_, _>>();
        indices.map(Self).map_err(|_| "a group is indices with commas between, like 0,1")
    }
}

impl Testnet {
    /// Those in no group form one more. So no groups at all heal the network.
    pub(super) async fn partition(&self, groups: &[Group]) -> Result<()> {
        let mut side_of = BTreeMap::new();
        for (side, group) in groups.iter().enumerate() {
            for &index in &group.0 {
                self.validator(index)?;
                if side_of.insert(index, side).is_some() {
                    return Err(usage(format!("validator {index} is named twice")));
                }
            }
        }
        let (network, validators) = (self.context.network()?, self.validators()?);
        if groups.len() == 1 && side_of.len() == validators.len() {
            return Err(usage("one group of all the validators cuts nothing off; name two groups, like 0,1 2,3"));
        }
        let mut orders = Vec::new();
        for validator in validators.iter().filter(|validator| validator.process.is_running()) {
            if validator.process.is_paused() {
                let index = validator.index;
                self.context.progress(format_args!("Validator {index} is paused; repeat this once it is resumed."));
                continue;
            }
            let others = validators.iter().filter(|other| side_of.get(&other.index) != side_of.get(&validator.index));
            let keys = others.map(|other| other.key()).collect::<Result<_>>()?;
            orders.push(validator.order(&network, Order::CutOff(keys)));
        }
        self.context.bounded("the validators to take the order", try_join_all(orders)).await.map(drop)
    }
}
