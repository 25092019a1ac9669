//! Cutting validators off from each other. Clients still reach them all.

use crate::{
    Testnet,
    error::{Result, usage},
};
use cuttlefish_protocol::wire::Order;
use futures_util::future::try_join_all;
use std::collections::BTreeMap;

impl Testnet {
    /// Ends a partition.
    pub async fn heal(&self) -> Result<()> {
        self.partition(&[]).await
    }

    /// Cuts the groups of validators off from each other. Those in no group form one more. Clients still reach them all.
    pub async fn partition(&self, groups: &[&[usize]]) -> Result<()> {
        let mut side_of = BTreeMap::new();
        for (side, group) in groups.iter().enumerate() {
            for &index in *group {
                self.validator(index)?;
                if side_of.insert(index, side).is_some() {
                    return Err(usage(format!("validator {index} is named twice")));
                }
            }
        }
        let (validators, network) = (self.validators()?, self.context.own_network()?);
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
