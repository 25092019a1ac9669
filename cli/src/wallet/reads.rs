use super::{
    book::Book,
    named::{add_event_fields, add_object_fields, event_lines},
    reports::{created_lines, effects_json},
};
use crate::{
    context::Context,
    error::failure,
    help::examples,
    output::{Report, table},
};
use anyhow::Result;
use cuttlefish_client::{Client, ErrorCode, description::Catalog, wallet::WalletError};
use cuttlefish_protocol::{
    Amount, Contents, EntryId, Object, ObjectId, Status, TxDigest, UnlockDigest, wire::ObjectReport,
};
use serde_json::{Value, json};

/// Show how much an account holds
#[derive(clap::Args)]
#[command(after_help = examples(&["balance alice"]))]
pub struct Balance {
    /// A name or an address
    account: String,
    /// Count this regulated currency instead of the native one
    #[arg(long, value_name = "ID")]
    currency: Option<ObjectId>,
}

/// List an account's objects
#[derive(clap::Args)]
#[command(after_help = examples(&["objects alice"]))]
pub struct Objects {
    /// A name, an address, or parent:ID for an object's children
    account: String,
}

/// Show an object, and what each validator holds on it
#[derive(clap::Args)]
#[command(after_help = examples(&["object ID"]))]
pub struct OneObject {
    /// The object's id
    id: ObjectId,
}

/// Show what became of a transaction or an unlock
#[derive(clap::Args)]
#[command(after_help = examples(&["tx DIGEST"]))]
pub struct Tx {
    /// Its digest
    digest: TxDigest,
}

impl Balance {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let (client, holder) = (context.client().await?, Book::open(context)?.address(&self.account)?);
        let balances = client.balances(holder).await?;
        if balances.is_empty() {
            warn_of_slip(context, &client, &self.account).await?;
        }
        let words = |held: &cuttlefish_client::Balance| match held.blocked {
            Amount::ZERO => held.total.to_string(),
            blocked => format!("{} ({blocked} blocked)", held.total),
        };
        let regulated = || balances.iter().filter_map(|(currency, held)| Some(((*currency)?, held)));
        let others = regulated().filter(|_| self.currency.is_none());
        let lines: String = others.map(|(id, held)| format!("\n{} of currency {id}", words(held))).collect();
        let currencies: Vec<_> = regulated()
            .map(|(id, held)| json!({"currency": id, "balance": held.total, "blocked": held.blocked}))
            .collect();
        let asked = balances.get(&self.currency).copied().unwrap_or_default();
        let json =
            json!({"address": holder, "balance": asked.total, "blocked": asked.blocked, "currencies": currencies});
        Ok(Report::new(json, words(&asked) + &lines))
    }
}

impl Objects {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let (client, book) = (context.client().await?, Book::open(context)?);
        let holder = book.address(&self.account)?;
        let objects = client.owned(holder).await?;
        if objects.is_empty() {
            warn_of_slip(context, &client, &self.account).await?;
        }
        let catalog = Catalog::fetch_for(&client, &objects).await;
        let row = |object: &Object| {
            [
                object.id.to_string(),
                object.version.to_string(),
                object.contents.kind().into(),
                catalog.contents_words(&object.contents, &|address| book.name(address)),
            ]
        };
        let text = if objects.is_empty() {
            "no objects".into()
        } else {
            table(["ID", "VERSION", "TYPE", "HOLDS"], objects.iter().map(row))
        };
        Ok(Report::new(
            json!({"address": holder, "objects": objects.iter().map(|it| object_json(it, &catalog)).collect::<Vec<_>>()}),
            text,
        ))
    }
}

impl OneObject {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let (client, book) = (context.client().await?, Book::open(context)?);
        let (object, survey) = tokio::try_join!(client.object(self.id), client.reports(self.id))?;
        let object = object.ok_or(WalletError::NoObject(self.id))?;
        let catalog = Catalog::fetch_for(&client, std::slice::from_ref(&object)).await;
        let (mut locks, mut flags, mut rows) = (Vec::new(), Vec::new(), Vec::new());
        for (validator, report) in &survey {
            let index = validator.index;
            let Ok(ObjectReport { object: seen, holds, .. }) = report else {
                rows.push([index.to_string(), "no answer".into(), String::new(), String::new()]);
                continue;
            };
            let hold = holds.iter().find(|hold| hold.key == object.reference());
            let lock = hold.and_then(|hold| hold.lock.as_ref()).map(|lock| lock.transaction.digest());
            let flagged = hold.is_some_and(|hold| hold.flagged);
            locks.extend(lock.map(|transaction| json!({"validator": index, "transaction": transaction})));
            flags.extend(flagged.then_some(index));
            rows.push([
                index.to_string(),
                seen.as_ref().map_or("none".into(), |seen| seen.version.to_string()),
                if flagged { "yes" } else { "no" }.into(),
                lock.map_or("-".into(), |lock| lock.to_string()),
            ]);
        }
        let owner = object.holder().map_or_else(|| format!("none: it is {}", object.owner), |holder| book.name(holder));
        let text = format!(
            "{} {}\nowner: {owner}\nholds: {}\n\n{}",
            object.contents.kind(),
            object.reference(),
            catalog.contents_words(&object.contents, &|address| book.name(address)),
            table(["VALIDATOR", "VERSION", "UNLOCKING", "LOCKED TO"], rows),
        );
        let mut json = object_json(&object, &catalog);
        (json["locks"], json["flags"]) = (json!(locks), json!(flags));
        Ok(Report::new(json, text))
    }
}

impl Tx {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let (client, book, digest) = (context.client().await?, Book::open(context)?, self.digest);
        let (mut json, text, id) = if let Some(finalized) = client.outcome(digest).await? {
            let effects = finalized.effects;
            let status = match &effects.status {
                Status::Success => "success".into(),
                Status::Aborted { cause, .. } => format!("aborted: {cause}"),
            };
            let catalog = Catalog::fetch(&client, effects.events.iter().map(|event| event.emitter)).await;
            let events = event_lines(&catalog, &book, &effects.events);
            let text = format!("{status}{events}\n{}fee {}", created_lines(&book, &effects), effects.fee);
            let mut json = effects_json(&effects);
            add_event_fields(&mut json, &catalog, &effects.events);
            (json, text, EntryId::Transaction(digest))
        } else if let Some(unlocked) = client.receipt(UnlockDigest(digest.0)).await? {
            let (outcome, fee) = (unlocked.receipt.outcome, unlocked.receipt.fee);
            let json = json!({"digest": digest, "status": "success", "outcome": outcome.to_string(), "fee": fee});
            (json, format!("an unlock: {outcome}\nfee {fee}"), EntryId::Unlock(unlocked.receipt.request))
        } else {
            let pending = context.command("wallet pending");
            let message =
                format!("transaction {digest} has not run, or has been pruned; `{pending}` lists those in flight");
            return Err(failure(ErrorCode::NotFound, message));
        };
        let checkpoint = checkpoint_of(&client, id).await?;
        json["checkpoint"] = json!(checkpoint);
        let place =
            checkpoint.map_or("final, and in no checkpoint yet".into(), |sequence| format!("in checkpoint {sequence}"));
        Ok(Report::new(json, format!("{text}\n{place}")))
    }
}

/// Says why an account has nothing, if it is no account. Reading loses nothing, so that is no error.
pub async fn warn_of_slip(context: &Context, client: &Client, account: &str) -> Result<()> {
    let book = Book::open(context)?;
    let refusals = book.recipients(client.genesis()).refusals(client, [book.address(account)?]).await;
    for refusal in refusals.unwrap_or_default().into_values() {
        context.progress(format_args!("warning: {}", book.slip(account, refusal)));
    }
    Ok(())
}

async fn checkpoint_of(client: &Client, id: EntryId) -> Result<Option<u64>> {
    let inclusion = client.record(id).await?.and_then(|record| record.inclusion);
    Ok(inclusion.map(|inclusion| inclusion.checkpoint.checkpoint.sequence))
}

#[deny(clippy::wildcard_enum_match_arm)]
fn object_json(object: &Object, catalog: &Catalog) -> Value {
    let mut json = match &object.contents {
        Contents::Coin(balance) => json!({"balance": balance}),
        Contents::RegulatedCoin(coin) => {
            json!({"balance": coin.amount, "currency": coin.currency, "holder": coin.holder, "blocked": coin.blocked})
        }
        Contents::Capability(currency) => json!({"name": currency.name, "supply": currency.supply}),
        Contents::Data(data) => json!({"data": hex::encode(data), "text": std::str::from_utf8(data).ok()}),
        Contents::Counter(count) => json!({"count": count.to_string()}),
        Contents::Committee(roster) => json!({"members": roster}),
        Contents::Module(code) => json!({"size": code.len()}),
        Contents::Typed(typed) => json!({
            "module": typed.module,
            "name": typed.name,
            "transferable": typed.transferable,
            "balance": typed.balance,
            "data": hex::encode(&typed.data),
        }),
        _ => json!({}),
    };
    add_object_fields(&mut json, catalog, &object.contents);
    json["id"] = json!(object.id);
    json["version"] = json!(object.version);
    json["type"] = json!(object.contents.kind());
    json["owner"] = json!(object.owner.to_string());
    json["producer"] = json!(object.producer);
    json
}
