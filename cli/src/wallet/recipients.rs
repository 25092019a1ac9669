//! Guards against giving objects to what cannot use them: something that is not an address, or an unfit parent.

use super::{acting::Desk, book::parent_in};
use crate::error::failure;
use anyhow::Result;
use cuttlefish_client::{
    ErrorCode,
    wallet::{Purse, WalletError},
};
use cuttlefish_protocol::{Address, ObjectId};

/// The ledger allows each of these mistakes, and after it nobody can use the objects again.
impl Desk<'_> {
    /// `child` is the object that it is to get, if that is not a new one.
    pub async fn recipient(&self, account: &str, child: Option<ObjectId>) -> Result<Address> {
        self.recipients(&[account], child).await?.remove(0)
    }

    /// A result for each account, in their order.
    pub async fn recipients(&self, accounts: &[&str], child: Option<ObjectId>) -> Result<Vec<Result<Address>>> {
        let mut results = Vec::new();
        for account in accounts {
            results.push(self.unchecked_recipient(account, child).await);
        }
        let addresses: Vec<_> = results.iter().flatten().copied().collect();
        let refusals = self.book.recipients(self.client().genesis()).refusals(self.client(), addresses).await?;
        for (account, result) in accounts.iter().zip(&mut results) {
            if let Some(refusal) = result.as_ref().ok().and_then(|address| refusals.get(address)) {
                *result = Err(failure(ErrorCode::Refused, self.book.slip(account, *refusal)));
            }
        }
        Ok(results)
    }

    async fn unchecked_recipient(&self, account: &str, child: Option<ObjectId>) -> Result<Address> {
        if let Some(parent) = parent_in(account)? {
            self.require_fit_parent(parent, child).await?;
        }
        self.book.address(account)
    }

    pub async fn require_fit_parent(&self, id: ObjectId, child: Option<ObjectId>) -> Result<()> {
        let parent = self.object(id).await?;
        let refuse = |why: &str| Err(failure(ErrorCode::Refused, format!("object {id} cannot be the parent: {why}")));
        if parent.holder().is_none() {
            return Err(WalletError::NotOwned(parent).into());
        }
        if Purse::of(&parent).is_some() {
            return refuse("it is a coin, which the next payment may merge away");
        }
        let (mut family, mut next) = (Vec::from_iter(child), 0);
        while let Some(member) = family.get(next).copied() {
            if member == id {
                return refuse("the object would end up owning itself");
            }
            let children = self.client().owned(Address::of_parent(member)).await?;
            let unseen = children.iter().filter(|child| Purse::of(child).is_none() && !family.contains(&child.id));
            family.extend(unseen.map(|child| child.id).collect::<Vec<_>>());
            next += 1;
        }
        Ok(())
    }

    pub async fn require_childless(&self, id: ObjectId) -> Result<()> {
        match self.client().owned(Address::of_parent(id)).await?.len() {
            0 => Ok(()),
            count => {
                let list = self.context.command(format_args!("objects parent:{id}"));
                let message = format!(
                    "object {id} is the parent of {count} more, which would be lost; transfer them first: see `{list}`"
                );
                Err(failure(ErrorCode::Refused, message))
            }
        }
    }
}
