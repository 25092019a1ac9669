//! The commands on transactions that were sent and whose end is not known.

use super::{
    acting::{Desk, keyring},
    book::Book,
    explain::with_next_step,
};
use crate::{
    context::Context,
    error::{code, failure, message},
    output::{Report, table},
};
use anyhow::Result;
use cuttlefish_bench::{Recovered, has_funds_out, recover_funds};
use cuttlefish_client::{ErrorCode, wallet::InFlight};
use cuttlefish_protocol::{Address, TxDigest};
use serde_json::json;

/// A list of payments is cut short after this many.
const PAYMENTS_SHOWN: usize = 2;

/// What each account has in flight. A journal that cannot be read stops no other.
struct Journals {
    entries: Vec<(Address, Vec<InFlight>)>,
    faults: Vec<anyhow::Error>,
}

impl Journals {
    fn read(context: &Context) -> Result<Self> {
        let (chain, wallet) = (context.genesis()?.chain(), context.wallet()?);
        let (mut entries, mut faults) = (Vec::new(), Vec::new());
        for payer in wallet.payers(chain)? {
            match wallet.in_flight_of(chain, payer) {
                Ok(none) if none.is_empty() => {}
                Ok(some) => entries.push((payer, some)),
                Err(error) => faults.push(error.into()),
            }
        }
        Ok(Self { entries, faults })
    }
}

pub fn pending(context: &Context) -> Result<Report> {
    let (book, Journals { entries, faults }) = (Book::open(context)?, Journals::read(context)?);
    let (mut rows, mut listed) = (Vec::new(), Vec::new());
    for (payer, entry) in entries.iter().flat_map(|(payer, entries)| entries.iter().map(move |entry| (*payer, entry))) {
        let (account, digest, payments) = (book.name(payer), entry.digest(), entry.payments());
        let mut pays: Vec<_> = payments
            .iter()
            .take(PAYMENTS_SHOWN)
            .map(|(to, amount)| format!("{amount} to {}", book.name(*to)))
            .collect();
        if payments.len() > PAYMENTS_SHOWN {
            pays.push(format!("and {} more", payments.len() - PAYMENTS_SHOWN));
        }
        let payments: Vec<_> = payments.iter().map(|(to, amount)| json!({"to": to, "amount": amount})).collect();
        listed.push(json!({"account": account, "state": state(entry), "digest": digest, "payments": payments}));
        rows.push([account, state(entry).into(), digest.to_string(), pays.join(", ")]);
    }
    let text = match (rows.is_empty(), faults.is_empty()) {
        (true, true) => "nothing is in flight".into(),
        (true, false) => String::new(),
        (false, _) => table(["ACCOUNT", "STATE", "TRANSACTION", "PAYS"], rows),
    };
    Ok(with_faults(Report::new(json!({"pending": listed}), text), faults, context))
}

pub async fn resume(context: &Context) -> Result<Report> {
    let Journals { entries, mut faults } = Journals::read(context)?;
    // First, because it may need a turn with an account that is then held until the report is out.
    let benchmarks = recover_benchmarks(context).await?;
    faults.extend(benchmarks.faults.into_iter().map(anyhow::Error::from));
    let (mut recovered, mut unreported) = (Vec::new(), Vec::new());
    for (payer, _) in entries {
        let desk = Desk::open(context, Book::default(), keyring(context, &[payer], &[])?).await?;
        match desk.spender.resume_unreported(payer).await {
            // It keeps the account's turn, so it is held only if there is something to report.
            Ok(finished) if finished.transactions().is_empty() => {}
            Ok(finished) => unreported.push(finished),
            Err(error) => faults.push(error.into()),
        }
        recovered.extend(desk.recovered());
    }
    let left = Journals::read(context)?.entries.into_iter().flat_map(|(_, entries)| entries);
    let has_run = |entry: &InFlight| unreported.iter().any(|it| it.transactions().contains(&entry.digest()));
    let line = |entry: InFlight| {
        let (digest, last_epoch) = (entry.digest(), entry.signed.transaction.last_epoch);
        if entry.in_doubt {
            let forget = context.command(format_args!("wallet forget {digest}"));
            format!("transaction {digest} stays in the wallet; to let its order be paid again, run `{forget}`")
        } else {
            format!("transaction {digest} was refused, and could still run until epoch {last_epoch} ends")
        }
    };
    let mut lines: Vec<_> = left.filter(|entry| entry.given_up && !has_run(entry)).map(line).collect();
    let (book, mut returned) = (Book::open(context)?, Vec::new());
    for (funder, amount) in benchmarks.returned {
        lines.push(format!("returned {amount} from a benchmark to {}", book.name(funder)));
        returned.push(json!({"account": book.name(funder), "amount": amount}));
    }
    if recovered.is_empty() && lines.is_empty() && faults.is_empty() {
        lines.push("there was nothing to finish or release".into());
    }
    let report = Report::new(json!({"recovered": recovered, "returned": returned}), lines.join("\n"));
    Ok(with_faults(unreported.into_iter().fold(report, Report::settling), faults, context))
}

async fn recover_benchmarks(context: &Context) -> Result<Recovered> {
    let wallet = context.wallet()?;
    if !has_funds_out(&wallet, context.genesis()?.chain()) {
        return Ok(Recovered::default());
    }
    Ok(recover_funds(&context.client().await?, &wallet, |note| context.progress(note)).await)
}

pub async fn forget(context: &Context, digest: TxDigest) -> Result<Report> {
    let Journals { entries, .. } = Journals::read(context)?;
    let holder = entries.into_iter().find(|(_, entries)| entries.iter().any(|entry| entry.digest() == digest));
    if let Some((payer, _)) = holder
        && Desk::open(context, Book::default(), Default::default()).await?.spender.forget(payer, digest).await?
    {
        let text =
            format!("forgot transaction {digest}; whether or not it has run, the same order is now a new payment");
        return Ok(Report::new(json!({"digest": digest}), text));
    }
    let list = context.command("wallet pending");
    Err(failure(ErrorCode::NotFound, format!("the wallet has no transaction {digest} in flight; see `{list}`")))
}

fn state(entry: &InFlight) -> &'static str {
    match (entry.in_doubt, entry.given_up) {
        (true, _) => "unknown",
        (false, true) => "refused",
        (false, false) => "sent",
    }
}

/// The report stands, and the command fails as its first fault would have it.
fn with_faults(report: Report, faults: Vec<anyhow::Error>, context: &Context) -> Report {
    let faults: Vec<_> = faults.into_iter().map(|fault| with_next_step(fault, context)).collect();
    match faults.first() {
        Some(first) => report.with_error(code(first), faults.iter().map(message).collect::<Vec<_>>().join("\n")),
        None => report,
    }
}
