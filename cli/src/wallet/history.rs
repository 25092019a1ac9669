use super::{
    book::Book,
    named::add_event_fields,
    reads::warn_of_slip,
    reports::{effects_json, time_words},
};
use crate::{
    context::Context,
    help::examples,
    output::{Report, table},
};
use anyhow::Result;
use cuttlefish_client::{HistoryCursor, HistoryItem, description::Catalog, wallet::bytes_words};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{Address, Argument, Command, Status, Transaction, execution::Action};
use serde_json::{Value, json};

/// List an account's transactions, newest first
///
/// They are those that used or changed anything that it held, or gave it something, as far back as validators keep
/// history.
#[derive(clap::Args)]
#[command(after_help = examples(&["history alice", "history alice --limit 200 --cursor 17-3"]))]
pub struct History {
    /// A name or an address
    account: String,
    /// The most transactions to list
    #[arg(long, value_name = "N", default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    limit: u32,
    /// Go on where an earlier list stopped: its `next`
    #[arg(long, value_parser = cursor)]
    cursor: Option<HistoryCursor>,
}

fn cursor(text: &str) -> Result<HistoryCursor, &'static str> {
    text.parse().or(Err("it is not the `next` of an earlier list"))
}

impl History {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let (client, book) = (context.client().await?, Book::open(context)?);
        let (account, limit) = (book.address(&self.account)?, self.limit as usize);
        let mut page = client.history(account, self.cursor, limit).await?;
        let mut items = std::mem::take(&mut page.items);
        while page.next.is_some() && items.len() < limit {
            page = client.history(account, page.next, limit - items.len()).await?;
            items.append(&mut page.items);
        }

        let mut text = if items.is_empty() {
            warn_of_slip(context, &client, &self.account).await?;
            "no transactions".into()
        } else {
            let rows = items.iter().map(|item| row(&book, account, item));
            table(["TIME", "TRANSACTION", "FEE", "WHAT"], rows)
        };
        if let Some(next) = page.next {
            let more = context.command(format_args!("history {} --limit {limit} --cursor {next}", book.name(account)));
            text += &format!("\nfor older ones, run `{more}`");
        } else if page.pruned {
            text += "\nvalidators have pruned anything older";
        }
        let emitters = items.iter().flat_map(|item| &item.effects.events).map(|event| event.emitter);
        let catalog = Catalog::fetch(&client, emitters.filter(|_| context.json)).await;
        let json = json!({
            "address": account,
            "transactions": items.iter().map(|item| item_json(item, &catalog)).collect::<Vec<_>>(),
            "next": page.next.map(|next| next.to_string()),
            "pruned": page.pruned,
        });
        Ok(Report::new(json, text))
    }
}

fn item_json(item: &HistoryItem, catalog: &Catalog) -> Value {
    let mut json = effects_json(&item.effects);
    add_event_fields(&mut json, catalog, &item.effects.events);
    json["checkpoint"] = json!(item.checkpoint);
    json["timestamp_ms"] = json!(item.timestamp.0);
    json
}

fn row(book: &Book, account: Address, item: &HistoryItem) -> [String; 4] {
    let what = match (&item.effects.status, &item.action) {
        (Status::Aborted { cause, .. }, _) => format!("aborted: {cause}"),
        (_, Action::NoOp(_)) => "unlock".into(),
        (_, Action::User(transaction)) => summary(book, account, transaction),
    };
    [
        time_words(Timestamp(item.timestamp.0 / 1000 * 1000)),
        item.effects.transaction.to_string(),
        item.effects.fee.to_string(),
        what,
    ]
}

/// What it gives to `account` if anything, or else the first thing that it does.
fn summary(book: &Book, account: Address, transaction: &Transaction) -> String {
    let commands = &transaction.commands;
    let gives = commands.iter().any(|command| command.recipient().is_some());
    let is_housekeeping = |command: &Command| match command {
        Command::Split { .. } | Command::Merge { .. } => true,
        // A payment deletes a coin that it has emptied.
        Command::Delete { .. } => gives,
        _ => false,
    };
    let deeds: Vec<_> = (0..commands.len()).filter(|at| !is_housekeeping(&commands[*at])).collect();
    let ours = deeds.iter().find(|at| commands[**at].recipient() == Some(account));
    let Some(&shown) = ours.or(deeds.first()) else { return "rearrange coins".into() };
    let words = match &commands[shown] {
        Command::Transfer { object, to } => match amount_of(commands, *object) {
            Some(amount) => format!("pay {amount} to {}", book.name(*to)),
            None => format!("transfer an object to {}", book.name(*to)),
        },
        Command::Mint { amount, to, .. } => format!("mint {amount} for {}", book.name(*to)),
        Command::Call { function, .. } => format!("call {}", bytes_words(function.as_bytes())),
        Command::Emit { topic, .. } => format!("emit {}", bytes_words(topic.as_bytes())),
        Command::GiveToParent { .. } => "give an object to a parent".into(),
        Command::CreateData { .. } => "create data".into(),
        Command::SetData { .. } => "change data".into(),
        Command::CreateCounter { .. } => "create a counter".into(),
        Command::Increment { .. } => "increment a counter".into(),
        Command::Delete { .. } => "delete an object".into(),
        Command::Freeze { .. } => "freeze an object".into(),
        Command::Share { .. } => "share an object".into(),
        Command::CreateCurrency { .. } => "create a currency".into(),
        Command::SetBlocked { blocked: true, .. } => "block a coin".into(),
        Command::SetBlocked { blocked: false, .. } => "unblock a coin".into(),
        Command::SetCommittee { .. } => "set the committee".into(),
        Command::Publish { .. } => "publish a contract".into(),
        _ => "something else".into(),
    };
    if deeds.len() > 1 { format!("{words}, and {} more", deeds.len() - 1) } else { words }
}

/// What a new coin holds, where the commands alone tell: nothing else creates an object, or touches the coin.
fn amount_of(commands: &[Command], coin: Argument) -> Option<u64> {
    let Argument::Created(position) = coin else { return None };
    let mut amounts = Vec::new();
    for command in commands {
        match command {
            Command::Split { coin: source, amount } if *source != coin => amounts.push(amount.0),
            Command::Merge { into, .. } if *into != coin => {}
            Command::Transfer { .. } | Command::Delete { .. } => {}
            _ => return None,
        }
    }
    amounts.get(usize::from(position)).copied()
}
