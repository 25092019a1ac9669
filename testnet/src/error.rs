use cuttlefish_client::{
    ErrorCode,
    wallet::{StoreError, WalletError},
};
use std::fmt::Display;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Its message names the cause and, where there is one, the next command to type.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    code: ErrorCode,
    message: String,
}

impl Error {
    pub fn code(&self) -> ErrorCode {
        self.code
    }
}

pub(crate) fn failure(code: ErrorCode, message: impl Display) -> Error {
    Error { code, message: message.to_string() }
}

pub(crate) fn failed(message: impl Display) -> Error {
    failure(ErrorCode::Failed, message)
}

pub(crate) fn usage(message: impl Display) -> Error {
    failure(ErrorCode::Usage, message)
}

pub(crate) trait Explain<T> {
    /// Puts what could not be done before the cause, and keeps the cause's code.
    fn explain(self, what: impl Display) -> Result<T>;
}

impl<T, E: Into<Error>> Explain<T> for Result<T, E> {
    fn explain(self, what: impl Display) -> Result<T> {
        self.map_err(Into::into).map_err(|cause| failure(cause.code, format!("{what}: {cause}")))
    }
}

macro_rules! causes {
    ($($cause:ty => $code:expr),* $(,)?) => {$(
        #[doc(hidden)]
        impl From<$cause> for Error {
            fn from(cause: $cause) -> Self {
                failure($code(&cause), cause)
            }
        }
    )*};
}

causes! {
    cuttlefish_client::Error => cuttlefish_client::Error::code,
    cuttlefish_client::ConfigError => cuttlefish_client::ConfigError::code,
    StoreError => StoreError::code,
    WalletError => WalletError::code,
    cuttlefish_config::ConfigError => |_| ErrorCode::BadFile,
    std::io::Error => |_| ErrorCode::Failed,
}
