use super::{Reply, body::Body};
use crate::{
    error::ApiError,
    json::{self, Effects, Finalized, Hex, Id, NoOp, Proof, SignedTransaction, Transaction, indices},
    links::glancing,
    state::State,
};
use actix_web::web::{Data, Json, Path};
use cuttlefish_client::{Client, Error, Validator};
use cuttlefish_crypto::Verifier;
use cuttlefish_protocol::{
    self as ledger, Certificate, EntryId, TxDigest,
    execution::Action,
    wire::{Answer, Query},
};
use futures_util::future::select_ok;
use serde::Serialize;
use std::time::Instant;
use utoipa::ToSchema;

/// Submit a signed transaction, and wait until it is final.
///
/// Sending the same one again is always safe, and gives the same effects. After an error, build another for the same
/// payment only if the error has `superseded_by`.
#[utoipa::path(post, path = "/v1/transactions", operation_id = "submit_transaction", tag = "transactions",
    request_body = SignedTransaction, responses((status = 200, description = "It is final, aborted or not", body = Finalized)))]
pub async fn submit(state: Data<State>, request: Json<Body<SignedTransaction>>) -> Reply<Finalized> {
    let finalized = execute(&state, &state.links.client()?, request.parse()?).await?;
    Ok(Json(state.named((&finalized).into()).await))
}

pub async fn execute(
    state: &State,
    client: &Client,
    signed: ledger::SignedTransaction,
) -> Result<cuttlefish_client::Finalized, Error> {
    let (transaction, sent) = (signed.transaction.clone(), Instant::now());
    let outcome = client.execute(signed).await;
    match &outcome {
        Ok(finalized) => state.recent.finalized(finalized, sent.elapsed()),
        Err(Error::Locked(conflict)) => {
            let rivals = conflict.rivals.iter().map(|rival| &rival.transaction.transaction);
            rivals.chain([&transaction]).for_each(|transaction| state.recent.saw(transaction, None));
        }
        Err(_) => {}
    }
    outcome
}

/// `voting`: it has no certificate that the gateway can find. `stale`: an input has moved on and validators know
/// nothing of it, which is no proof. `certified`: it waits to run. `final`: a quorum signed its effects.
/// `checkpointed`: a certified checkpoint holds them.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Voting,
    Stale,
    Certified,
    Final,
    Checkpointed,
}

/// How far a transaction has come. Each part is `null` until it exists, and when nobody has kept it.
#[derive(Serialize, ToSchema)]
pub struct TransactionReport {
    digest: Id,
    stage: Stage,
    transaction: Option<Transaction>,
    no_op: Option<NoOp>,
    /// Who signed its certificate or, while it is `voting`, who says that it has signed.
    voters: Option<Vec<u32>>,
    /// The BCS of its `Certificate`. Validators keep that until it settles, and a gateway those of its recent writes.
    certificate: Option<Hex>,
    /// Validators forget it once it settles. Then it is known for a shared input, and for this gateway's recent writes.
    path: Option<json::Path>,
    effects: Option<Effects>,
    /// That the effects are final.
    proof: Option<Proof>,
    /// That a checkpoint holds them.
    inclusion: Option<Proof>,
}

json::nameable!(TransactionReport: transaction, effects);

/// A transaction's way from votes to a checkpoint, with its proofs.
#[utoipa::path(get, path = "/v1/transactions/{digest}", operation_id = "transaction", tag = "transactions",
    params(("digest" = Id, Path)), responses((status = 200, description = "What is known of it", body = TransactionReport)))]
pub async fn report(state: Data<State>, digest: Path<Id>) -> Reply<TransactionReport> {
    let (client, digest) = (state.links.client()?, TxDigest(digest.0));
    let (seen, certificate) = state.recent.transaction(digest).unzip();
    let mut certificate = certificate.flatten();
    let outcome = match glancing(&client).outcome(digest).await {
        // It waits for what is under way, and we can say more than that it is slow.
        Err(Error::TimedOut { .. }) => None,
        outcome => outcome?,
    };
    let mut record = client.record(EntryId::Transaction(digest)).await?;
    if record.is_none() && certificate.is_none() {
        certificate = waiting_certificate(&client, digest).await;
        // Validators drop a certificate when it settles, which is a moment before its checkpoint is certified.
        if outcome.is_some() && certificate.is_none() {
            record = glancing(&client).wait_for_record(EntryId::Transaction(digest)).await.ok();
        }
    }
    certificate.iter().for_each(|found| state.recent.saw(&found.transaction, Some(found.clone())));
    let seen = seen.or_else(|| Some(certificate.as_ref()?.transaction.clone()));
    let ran_fast = outcome.as_ref().is_some_and(|ran| ran.path == cuttlefish_client::Path::Fast);
    let mut report = TransactionReport {
        digest: Id(digest.0),
        stage: if outcome.is_some() { Stage::Final } else { Stage::Certified },
        transaction: seen.as_ref().map(Into::into),
        no_op: None,
        voters: certificate.as_ref().map(|certificate| indices(certificate.votes.signers())),
        certificate: certificate.as_ref().map(Hex::bcs),
        // Of a settled transaction validators always say "consensus", so only "fast" tells anything.
        path: state.recent.path(digest).or(ran_fast.then_some(json::Path::Fast)),
        effects: outcome.as_ref().map(|ran| (&ran.effects).into()),
        proof: outcome.as_ref().map(|ran| (&ran.proof).into()),
        inclusion: None,
    };
    if let Some((ledger::Entry::Transaction { action, effects }, Some(inclusion))) =
        record.map(|record| (record.entry, record.inclusion))
    {
        match &action {
            Action::User(transaction) => report.transaction = Some(transaction.into()),
            Action::NoOp(no_op) => report.no_op = Some(no_op.into()),
        }
        if !matches!(&action, Action::User(transaction) if !transaction.has_shared_inputs()) {
            report.path = Some(json::Path::Consensus);
        }
        (report.stage, report.effects) = (Stage::Checkpointed, Some((&effects).into()));
        report.proof.get_or_insert_with(|| (&inclusion).into());
        report.inclusion = Some((&inclusion).into());
    } else if outcome.is_none() && certificate.is_none() {
        let unknown = || ApiError::not_found(format!("transaction {digest} has not run, or has been pruned"));
        report.voters = voters_for(&client, &seen.ok_or_else(unknown)?).await?;
        report.stage = if report.voters.is_some() { Stage::Voting } else { Stage::Stale };
    }
    Ok(Json(state.named(report).await))
}

async fn waiting_certificate(client: &Client, digest: TxDigest) -> Option<Certificate> {
    let (client, committee) = (&glancing(client), &client.committee());
    let ask = async |member: Validator| match client.query(member.key, Query::Certificate(digest)).await {
        Ok(Answer::Certificate(certificate)) if certificate.digest() == digest => {
            certificate.verify(committee, &Verifier::new()).map_err(drop)
        }
        _ => Err(()),
    };
    Some(select_ok(Validator::all(committee).map(ask).map(Box::pin)).await.ok()?.0.into_inner())
}

/// `None` if an owned input is no longer as the transaction names it.
async fn voters_for(client: &Client, transaction: &ledger::Transaction) -> Result<Option<Vec<u32>>, Error> {
    let objects = client.objects(transaction.owned_inputs().map(|input| input.id)).await?;
    if !objects.iter().all(|object| object.as_ref().is_some_and(|object| transaction.consumes(&object.reference()))) {
        return Ok(None);
    }
    // A validator locks all inputs or none, so one of them tells.
    let survey = glancing(client).reports(transaction.gas_coin().id).await?;
    let voters = survey.into_iter().filter(|(_, report)| {
        let mut locks = report.iter().flat_map(|report| &report.holds).flat_map(|hold| &hold.lock);
        locks.any(|lock| lock.transaction == *transaction)
    });
    Ok(Some(voters.map(|(validator, _)| validator.index.0.into()).collect()))
}
