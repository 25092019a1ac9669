use crate::{error::ApiError, state::State};
use cuttlefish_client::ErrorCode;
use cuttlefish_protocol::Address;

/// Refuses what is known not to be an address.
pub async fn check_recipients(state: &State, addresses: Vec<Address>) -> Result<(), ApiError> {
    match state.recipients.refusals(&state.links.client()?, addresses).await?.pop_first() {
        Some((address, cause)) => {
            Err(ApiError::new(ErrorCode::Refused, format!("{address} cannot own anything safely: {cause}")))
        }
        None => Ok(()),
    }
}
