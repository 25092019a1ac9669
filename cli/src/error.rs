//! Every failure has a code, which decides the exit status, and one message.

use cuttlefish_client::ErrorCode;
use std::{error::Error, fmt};

#[derive(Debug)]
struct Failure {
    code: ErrorCode,
    message: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for Failure {}

/// The message names the cause and, where there is one, the next command to type.
pub fn failure(code: ErrorCode, message: impl fmt::Display) -> anyhow::Error {
    Failure { code, message: message.to_string() }.into()
}

pub fn usage(message: impl fmt::Display) -> anyhow::Error {
    failure(ErrorCode::Usage, message)
}

/// The code of the outermost cause that has one.
pub fn code(error: &anyhow::Error) -> ErrorCode {
    error.chain().find_map(code_of).unwrap_or(ErrorCode::Failed)
}

pub fn exit_status(code: ErrorCode) -> u8 {
    match code {
        ErrorCode::Usage => 2,
        ErrorCode::Locked => 3,
        ErrorCode::NoQuorum => 4,
        _ => 1,
    }
}

fn code_of(cause: &(dyn Error + 'static)) -> Option<ErrorCode> {
    let codes = [
        cause.downcast_ref::<Failure>().map(|failure| failure.code),
        cause.downcast_ref().map(cuttlefish_client::Error::code),
        cause.downcast_ref().map(cuttlefish_client::ConfigError::code),
        cause.downcast_ref().map(cuttlefish_bench::BenchError::code),
        cause.downcast_ref().map(cuttlefish_client::wallet::StoreError::code),
        cause.downcast_ref().map(cuttlefish_client::wallet::WalletError::code),
        cause.downcast_ref().map(cuttlefish_testnet::Error::code),
    ];
    codes.into_iter().flatten().next()
}

/// The chain of causes, without those that an outer message already quotes.
pub fn message(error: &anyhow::Error) -> String {
    let causes = error.chain().skip(1).map(ToString::to_string);
    causes.fold(error.to_string(), |text, cause| if text.contains(&cause) { text } else { format!("{text}: {cause}") })
}
