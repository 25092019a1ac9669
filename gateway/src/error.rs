//! Every failure is one JSON shape, with the command line's codes.

use crate::json::{Finalized, Id, Reference};
use actix_web::{HttpResponse, ResponseError, http::StatusCode, http::header::RETRY_AFTER};
use cuttlefish_client::{Error, ErrorCode, wallet::WalletError};
use cuttlefish_protocol::{Invalid, Refusal};
use serde::Serialize;
use std::{fmt::Display, sync::Arc};
use utoipa::{
    ToSchema,
    openapi::{ObjectBuilder, Type},
};

#[derive(Debug, Clone, thiserror::Error)]
#[error("{}", .body.error.message)]
pub struct ApiError {
    status: StatusCode,
    body: Arc<ErrorBody>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct ErrorBody {
    error: Failure,
}

#[derive(Debug, Serialize, ToSchema)]
struct Failure {
    #[schema(schema_with = codes)]
    code: ErrorCode,
    message: String,
    /// With `locked`: the transactions that validators have signed instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    conflicts: Option<Vec<Conflict>>,
    /// The final transaction that spent an input. Only this shows that the transaction sent, or the replacement in the
    /// unlock sent, can never run, so that it is safe to build the payment again.
    #[serde(skip_serializing_if = "Option::is_none")]
    superseded_by: Option<Finalized>,
    /// Coins that are too small for the transaction that was to be built. Merge the others into the first, and build it
    /// again.
    #[serde(skip_serializing_if = "Option::is_none")]
    merge_first: Option<Vec<Id>>,
}

#[derive(Debug, Serialize, ToSchema)]
struct Conflict {
    key: Reference,
    transaction: Id,
    validators: Vec<u32>,
}

fn codes() -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String).enum_values(Some(ErrorCode::ALL.iter().map(ToString::to_string)))
}

impl Failure {
    fn new(code: ErrorCode, message: impl Display) -> Self {
        Self { code, message: message.to_string(), conflicts: None, superseded_by: None, merge_first: None }
    }
}

impl From<Failure> for ApiError {
    fn from(error: Failure) -> Self {
        let status = match error.code {
            ErrorCode::Usage => StatusCode::BAD_REQUEST,
            ErrorCode::NotFound => StatusCode::NOT_FOUND,
            ErrorCode::Locked => StatusCode::CONFLICT,
            ErrorCode::Refused | ErrorCode::Aborted | ErrorCode::InsufficientFunds => StatusCode::UNPROCESSABLE_ENTITY,
            ErrorCode::NoQuorum => StatusCode::SERVICE_UNAVAILABLE,
            ErrorCode::Timeout => StatusCode::GATEWAY_TIMEOUT,
            ErrorCode::Busy => StatusCode::TOO_MANY_REQUESTS,
            _ => StatusCode::BAD_GATEWAY,
        };
        Self { status, body: Arc::new(ErrorBody { error }) }
    }
}

impl ApiError {
    pub fn new(code: ErrorCode, message: impl Display) -> Self {
        Failure::new(code, message).into()
    }

    pub fn usage(message: impl Display) -> Self {
        Self::new(ErrorCode::Usage, message)
    }

    pub fn not_found(message: impl Display) -> Self {
        Self::new(ErrorCode::NotFound, message)
    }

    pub fn forbidden(message: impl Display) -> Self {
        Self::new(ErrorCode::Refused, message).with_status(StatusCode::FORBIDDEN)
    }

    /// Nothing was done, and the same request may work in a second.
    pub fn busy(cause: impl Display) -> Self {
        Self::new(ErrorCode::Busy, format!("{cause}; retry in a second"))
    }

    pub fn body(&self) -> &ErrorBody {
        &self.body
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }
}

impl ResponseError for ApiError {
    fn status_code(&self) -> StatusCode {
        self.status
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status);
        if self.status == StatusCode::TOO_MANY_REQUESTS {
            response.insert_header((RETRY_AFTER, "1"));
        }
        if self.status == StatusCode::REQUEST_TIMEOUT {
            response.force_close();
        }
        response.json(&self.body)
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        let mut failure = Failure::new(error.code(), &error);
        match &error {
            Error::Locked(conflict) => {
                let conflicts = conflict.rivals.iter().map(|rival| Conflict {
                    key: (&rival.key).into(),
                    transaction: Id(rival.transaction.transaction.digest().0),
                    validators: rival.validators.iter().map(|validator| validator.index.0.into()).collect(),
                });
                failure.conflicts = Some(conflicts.collect());
                failure.message += "; free it with POST /v1/unlocks";
            }
            Error::Superseded { by, .. } => failure.superseded_by = Some(by.as_ref().into()),
            _ => {}
        }
        failure.into()
    }
}

impl From<WalletError> for ApiError {
    fn from(error: WalletError) -> Self {
        match error {
            WalletError::Network(cause) => cause.into(),
            WalletError::Scattered(ref coins) => {
                let merge_first = Some(coins.iter().map(|coin| Id(coin.0)).collect());
                Failure { merge_first, ..Failure::new(error.code(), &error) }.into()
            }
            other => Self::new(other.code(), other),
        }
    }
}

impl From<Invalid> for ApiError {
    fn from(invalid: Invalid) -> Self {
        Self::new(ErrorCode::Refused, Refusal::from(invalid))
    }
}
