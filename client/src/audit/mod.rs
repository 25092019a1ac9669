//! Checks a running network against its genesis: checkpoints, their replay, each validator's state, and the supply.
//!
//! ```no_run
//! # async fn check(client: cuttlefish_client::Client) -> Result<(), cuttlefish_client::Error> {
//! let report = cuttlefish_client::audit::audit(&client, |step| eprintln!("{step}")).await?;
//! assert!(report.consistent, "{report}");
//! # Ok(())
//! # }
//! ```

mod chain;
mod examination;
mod history;
mod listings;
mod patience;
mod receipts;
mod replay;
mod report;
mod state;
mod subject;
#[cfg(test)]
mod tests;

pub use report::{AuditReport, Audited, Mismatch, Supply};

use crate::{Client, Error, Survey, Validator};
use cuttlefish_crypto::{Signers, Verifier};
use cuttlefish_protocol::wire::ValidatorStatus;
use examination::Examination;
use futures_util::future::{join, join_all};
use history::History;
use replay::Replay;
use std::cmp::Reverse;
use subject::Subject;
use tokio::sync::mpsc;

/// Audits every member of the committee that is running. The network may be under load.
///
/// The client's timeout bounds each request, not the whole audit. A validator that gives its history or state far too
/// slowly is a mismatch. The replay holds in memory all live objects, and a little of each spend in one epoch.
/// It is an error if no validator can be audited.
pub async fn audit(client: &Client, progress: impl Fn(&str) + Sync) -> Result<AuditReport, Error> {
    let verifier = Verifier::new();
    let (mut examinations, mut not_running, mut archives) = (Vec::new(), Vec::new(), Signers::default());
    for (validator, status) in roll_call(client).await? {
        if matches!(status, Err(Error::Unreachable { .. })) {
            not_running.push(validator);
            continue;
        }
        if status.is_ok_and(|status| status.earliest <= 1) {
            archives.insert(validator.index);
        }
        examinations.push(Examination::new(Subject { client: client.clone(), validator }, verifier.clone()));
    }

    progress("verifying the committees");
    join_all(examinations.iter_mut().map(Examination::check_epochs)).await;
    let mut base = None;
    // Unless they include an honest validator, those that claim to have all history may not give it.
    if !client.committee().blocks_quorum(archives) {
        progress("history is pruned; fetching the state at the start of this epoch");
        base = newest_epoch_start(&mut examinations).await;
    }
    let from_genesis = (!archives.is_empty()).then(|| Replay::from_genesis(client.genesis()));
    let mut history = History::new(from_genesis.or_else(|| base.take()), client.genesis().first_rules());
    history.fallback = base;

    progress("reading each validator's state");
    join_all(examinations.iter_mut().map(Examination::check_state)).await;
    progress("verifying and replaying the checkpoints");
    let history = check_chains(&mut examinations, history, &progress).await;
    conclude(examinations, not_running, history)
}

/// The state at the newest epoch end that a validator both proves and gives. None of them can choose an earlier one.
async fn newest_epoch_start(examinations: &mut [Examination]) -> Option<Replay> {
    let mut candidates: Vec<_> = examinations.iter_mut().filter(|examination| !examination.gone).collect();
    candidates.sort_by_key(|examination| Reverse(examination.last_end()));
    let mut newest: Option<Replay> = None;
    for examination in candidates {
        let reached = newest.as_ref().map(|base| base.sequence);
        if reached >= Some(examination.last_end()) {
            break;
        }
        if let Some(base) = examination.replay_base().await.filter(|base| Some(base.sequence) > reached) {
            newest = Some(base);
        }
    }
    newest
}

/// The first answers may show that the committee has changed.
async fn roll_call(client: &Client) -> Result<Survey<ValidatorStatus>, Error> {
    let statuses = client.statuses().await?;
    let known = client.committee().epoch();
    let is_ahead = statuses.iter().any(|(_, status)| status.as_ref().is_ok_and(|status| status.epoch > known));
    if is_ahead && client.refresh().await.is_ok_and(|committee| committee.epoch() > known) {
        return client.statuses().await;
    }
    Ok(statuses)
}

async fn check_chains(
    examinations: &mut [Examination],
    mut history: History,
    progress: &(impl Fn(&str) + Sync),
) -> History {
    let (mut sources, mut streams) = (Vec::new(), Vec::new());
    for examination in examinations.iter_mut() {
        let (sender, checkpoints) = mpsc::channel(1);
        sources.push(examination.source(checkpoints));
        streams.push(examination.check_chain(sender));
    }
    join(join_all(streams), history.compare(&mut sources, progress)).await;
    for (examination, source) in examinations.iter_mut().zip(sources) {
        examination.audited.checkpoints = source.count;
    }
    history
}

fn conclude(
    examinations: Vec<Examination>,
    mut not_running: Vec<Validator>,
    history: History,
) -> Result<AuditReport, Error> {
    let rules = history.rules.transpose().map_err(|unknown| Error::UnknownRules(unknown.0))?;
    let newest = examinations.iter().filter(|one| one.supply.is_some()).max_by_key(|one| one.audited.state_at);
    let supply = newest.and_then(|examination| examination.supply);
    let (mut validators, mut mismatches) = (Vec::new(), Vec::new());
    for Examination { audited, mismatches: found, gone, .. } in examinations {
        let named = |message| Mismatch { validator: Some(audited.validator.clone()), message };
        mismatches.extend(found.into_iter().map(named));
        if gone { not_running.push(audited.validator) } else { validators.push(audited) }
    }
    mismatches.extend(history.mismatches);
    not_running.sort_by_key(|validator| validator.index);
    if validators.is_empty() && mismatches.is_empty() {
        return Err(Error::NoQuorum { unreachable: not_running, not_signing: Vec::new() });
    }
    Ok(AuditReport {
        consistent: mismatches.is_empty(),
        checkpoints: history.checkpoints,
        transactions: history.transactions,
        verified_from: history.first,
        replayed_from: history.replayed_from,
        replayed: history.replayed,
        rules: rules.map(|rules| rules.number),
        supply,
        validators,
        not_running,
        mismatches,
    })
}
