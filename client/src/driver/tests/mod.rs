//! Validators A, B and C are honest unless a test says otherwise; Z is the one that tests corrupt.

mod conflicts;
mod epochs;
mod liars;
mod model;
mod naming;
mod net;
mod reads;
mod relay;
mod transactions;
mod unlocks;

use crate::{
    Error, Finality, Path, Validator,
    driver::{Operation, Output},
};
use cuttlefish_crypto::{Epoch, Scheme, Verifier};
use cuttlefish_protocol::{
    Amount, Refusal, Statement, TxDigest,
    execution::Action,
    wire::{Answer, Query, Read, Request, Response},
};
use model::Model;
use net::*;
use std::time::Duration;

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;
const Z: usize = 3;
const SECOND: Duration = Duration::from_secs(1);

fn indices(validators: &[Validator]) -> Vec<usize> {
    validators.iter().map(|validator| validator.index.into()).collect()
}

fn is_certificate(request: &Request) -> bool {
    matches!(request, Request::Certificate(_))
}

fn is_transaction(request: &Request) -> bool {
    matches!(request, Request::Transaction(_))
}

/// Gives this refusal to all but queries.
fn refusing(refusal: Refusal) -> impl FnMut(&mut Model, Request) -> Option<Response> {
    refusing_at_first(usize::MAX, refusal)
}

fn refusing_at_first(mut times: usize, refusal: Refusal) -> impl FnMut(&mut Model, Request) -> Option<Response> {
    move |model, request| {
        if times == 0 || matches!(request, Request::Query(_) | Request::Read { read: Read::Object(_), .. }) {
            return model.answer(request);
        }
        times -= 1;
        Some(refusal.clone().into())
    }
}
