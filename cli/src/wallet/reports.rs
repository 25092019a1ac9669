//! How transactions, unlocks and proposals are shown.

use super::{acting::Desk, authority::Stuck, book::Book};
use crate::{
    context::{Context, quoted},
    output::Report,
};
use anyhow::Result;
use cuttlefish_client::{
    ErrorCode,
    wallet::{Done, Freed, Proposal},
};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{
    Address, Effects, Event, ObjectRef, Owner, Status, UnlockOutcome,
    policy::{Policy, Term},
};
use serde_json::{Value, json};
use std::{collections::BTreeSet, path::Path, time::Duration};

pub fn done(desk: &Desk, done: &Done, deed: &str) -> Report {
    let Done { effects, path, fee, .. } = done;
    let latency = milliseconds(done.latency);
    let mut json = effects_json(effects);
    json["path"] = json!(path);
    json["fee"] = json!(fee);
    json["latency_ms"] = json!(latency);
    json["repeated"] = json!(desk.has_repeated());
    json["unlocked"] = json!(desk.has_unlocked());
    json["recovered"] = json!(desk.recovered());
    let headline = match &effects.status {
        Status::Success => deed.to_owned(),
        Status::Aborted { cause, .. } => format!("aborted, and only the fee was paid: {cause}"),
    };
    let how = if done.unlock.is_some() { " through an unlock" } else { "" };
    let digest = effects.transaction;
    let created = created_lines(&desk.book, effects);
    let text = format!("{headline}\n{created}transaction {digest} is final{how}: {path} path, {latency} ms, fee {fee}");
    let report = Report::new(json, text);
    if effects.status == Status::Success { report } else { report.failing(ErrorCode::Aborted) }
}

pub fn effects_json(effects: &Effects) -> Value {
    let event = |event: &Event| json!({"key": event.key(), "emitter": event.emitter, "topic": event.topic, "payload": hex::encode(&event.payload)});
    let (status, cause) = match &effects.status {
        Status::Success => ("success", None),
        Status::Aborted { cause, .. } => ("aborted", Some(cause.to_string())),
    };
    json!({
        "digest": effects.transaction,
        "status": status,
        "cause": cause,
        "fee": effects.fee,
        "created": effects.created().map(|(object, _)| object.id).collect::<Vec<_>>(),
        "deleted": effects.deleted.iter().map(|(id, _)| id).collect::<Vec<_>>(),
        "events": effects.events.iter().map(event).collect::<Vec<_>>(),
    })
}

pub fn created_lines(book: &Book, effects: &Effects) -> String {
    let line = |(object, owner): &(ObjectRef, Owner)| match owner {
        Owner::Policy(address) if book.account(*address).is_none() => format!("new object {}\n", object.id),
        Owner::Policy(address) => format!("new object {}, owned by {}\n", object.id, book.name(*address)),
        public => format!("new object {}, {public}\n", object.id),
    };
    effects.created().map(line).collect()
}

pub fn freed(desk: &Desk, freed: &Freed) -> Report {
    let Freed { outcome, fee, effects, receipt, .. } = freed;
    let (latency, no_op) = (milliseconds(freed.latency), receipt.as_ref().and_then(|receipt| receipt.no_op));
    let ran: Vec<_> = effects.iter().filter(|effects| Some(effects.transaction) != no_op).collect();
    #[deny(clippy::wildcard_enum_match_arm)]
    let headline = match outcome {
        UnlockOutcome::Released => "released: each object has a new version, and is free",
        UnlockOutcome::Replaced => "replaced: the unlock's own transaction ran",
        UnlockOutcome::Executed => "executed: another transaction ran first, and nothing is locked any more",
        _ => unreachable!("the lint above demands an arm for each outcome"),
    };
    let line = |effects: &&Effects| match &effects.status {
        Status::Success => format!("transaction {} ran\n", effects.transaction),
        Status::Aborted { cause, .. } => format!("transaction {} aborted: {cause}\n", effects.transaction),
    };
    let json = json!({
        "outcome": outcome.to_string(),
        "fee": fee,
        "latency_ms": latency,
        "path": "consensus",
        "digest": receipt.as_ref().map(|receipt| receipt.request),
        "transactions": ran.iter().map(|effects| effects_json(effects)).collect::<Vec<_>>(),
        "recovered": desk.recovered(),
    });
    let lines: String = ran.iter().map(line).collect();
    let report =
        Report::new(json, format!("{headline}\n{lines}the unlock is final: consensus path, {latency} ms, fee {fee}"));
    let aborted = *outcome == UnlockOutcome::Replaced && ran.iter().any(|effects| effects.status != Status::Success);
    if aborted { report.failing(ErrorCode::Aborted) } else { report }
}

pub fn written(context: &Context, book: &Book, proposal: &Proposal, path: &Path) -> Result<Report> {
    proposal.write(path)?;
    inspected(context, book, proposal, path)
}

pub fn inspected(context: &Context, book: &Book, proposal: &Proposal, path: &Path) -> Result<Report> {
    let does = proposal.describe(&|address| book.name(address))?;
    let signers: Vec<_> = proposal.signers().into_iter().map(|key| book.name(Address::of_key(key))).collect();
    let closed = proposal.unauthorized(&book.policies(), context.now());
    let waiting: BTreeSet<_> = closed.iter().filter_map(|object| Some(book.name(object.holder()?))).collect();
    let last_epoch =
        proposal.unlock().map(|unlock| unlock.epoch).or(proposal.plan().map(|plan| plan.transaction.last_epoch));
    let (kind, digest) = (if proposal.unlock().is_some() { "unlock" } else { "transaction" }, proposal.digest());

    let mut lines = vec![format!("{kind} {digest}, valid until the end of epoch {}", last_epoch.unwrap_or_default())];
    if let Some(chain) =
        proposal.chain().filter(|chain| context.genesis().ok().is_none_or(|ours| ours.chain() != *chain))
    {
        lines.push(format!("it is for chain {chain}, which is not the one in --dir"));
    }
    lines.extend(does.iter().map(|line| format!("  - {line}")));
    lines.push(format!("signed by: {}", if signers.is_empty() { "nobody yet".into() } else { signers.join(", ") }));
    lines.push(if waiting.is_empty() {
        format!("it has what it needs; send it with `{}`", context.command(format_args!("submit {}", quoted(path))))
    } else {
        let stuck = Stuck::on_file(context, book, proposal, path);
        let advice: BTreeSet<_> = closed.iter().filter_map(|object| Some(stuck.advice(object.holder()?))).collect();
        format!("waiting for: {}; {}", Vec::from_iter(waiting.clone()).join(", "), Vec::from_iter(advice).join("; "))
    });
    let json = json!({
        "file": path.to_string_lossy(),
        "kind": kind,
        "digest": digest,
        "chain": proposal.chain(),
        "last_epoch": last_epoch,
        "does": does,
        "signed_by": signers,
        "waiting_for": waiting,
    });
    Ok(Report::new(json, lines.join("\n")))
}

/// As a policy's text gives it.
pub fn time_words(time: Timestamp) -> String {
    let term = Policy::leaf(Term::AfterTime(time)).to_string();
    term.trim_start_matches("after(").trim_end_matches(')').into()
}

fn milliseconds(duration: Duration) -> f64 {
    (duration.as_secs_f64() * 1e4).round() / 10.0
}
