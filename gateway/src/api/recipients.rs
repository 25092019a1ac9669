use crate::{error::ApiError, state::State};
use cuttlefish_client::{ErrorCode, wallet::WalletError};
use cuttlefish_protocol::{Address, ObjectId};

/// Refuses what is known not to be an address.
pub async fn check_recipients(state: &State, addresses: Vec<Address>) -> Result<(), ApiError> {
    match state.recipients.refusals(&state.links.client()?, addresses).await?.pop_first() {
        Some((address, cause)) => {
            Err(ApiError::new(ErrorCode::Refused, format!("{address} cannot own anything safely: {cause}")))
        }
        None => Ok(()),
    }
}

/// The ledger gives an object to any parent, and nobody can use the child of one that is not an owned object.
pub async fn check_parents(state: &State, parents: Vec<ObjectId>) -> Result<(), ApiError> {
    let found = state.links.client()?.objects(parents.clone()).await?;
    for (id, parent) in parents.into_iter().zip(found) {
        let parent = parent.ok_or(WalletError::NoObject(id))?;
        if parent.holder().is_none() {
            return Err(WalletError::NotOwned(parent).into());
        }
    }
    Ok(())
}
