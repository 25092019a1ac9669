//! Reads a request's body before the request gets a place, so that a slow sender holds up nobody.

use crate::{
    error::ApiError,
    limits::{BODY_BYTES, PATIENCE, SMALL_BODY_BYTES, UPLOAD_BYTES_PER_SECOND},
};
use actix_web::{
    HttpMessage,
    dev::ServiceRequest,
    http::{StatusCode, header::ContentLength},
    web::BytesMut,
};
use futures_util::StreamExt;
use std::time::Duration;
use tokio::{
    sync::Semaphore,
    time::{Instant, timeout_at},
};

/// Leaves the whole body in the request.
pub async fn receive(request: &mut ServiceRequest, large_uploads: &Semaphore) -> Result<(), ApiError> {
    if request.get_header::<ContentLength>().is_some_and(|length| length.0 > BODY_BYTES) {
        return Err(too_large());
    }
    let (mut chunks, mut body, mut place) = (request.take_payload(), BytesMut::new(), None);
    let mut deadline = Instant::now() + PATIENCE;
    while let Some(chunk) = timeout_at(deadline, chunks.next()).await.map_err(|_| too_slow())? {
        let chunk = chunk.map_err(|cause| ApiError::usage(format!("the body is broken off: {cause}")))?;
        if body.len() + chunk.len() > BODY_BYTES {
            return Err(too_large());
        }
        body.extend_from_slice(&chunk);
        if body.len() > SMALL_BODY_BYTES && place.is_none() {
            place =
                Some(large_uploads.try_acquire().map_err(|_| ApiError::busy("too many large bodies are arriving"))?);
        }
        let earned = Duration::from_secs(chunk.len() as u64) / UPLOAD_BYTES_PER_SECOND;
        deadline = (deadline + earned).min(Instant::now() + PATIENCE);
    }
    request.set_payload(body.freeze().into());
    Ok(())
}

fn too_large() -> ApiError {
    ApiError::usage(format!("the body is over {BODY_BYTES} bytes")).with_status(StatusCode::PAYLOAD_TOO_LARGE)
}

fn too_slow() -> ApiError {
    ApiError::usage("the body came too slowly, and nothing was done").with_status(StatusCode::REQUEST_TIMEOUT)
}
