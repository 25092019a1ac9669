//! Says in plain words what a transaction does. The words come from running it, not from its author.

use super::{Plan, Proposal, Purse, planner::is_blocked};
use crate::description::{Catalog, Value, named_words};
use cuttlefish_protocol::{
    Address, Argument, Command, Contents, Invalid, Object, ObjectId, Owner, Status,
    document::printable,
    execution::{Execution, UNLOCK_FEE, check_module},
};
use std::collections::BTreeMap;

const SHOWN_BYTES: usize = 120;

/// Gives an address as its reader knows it.
type Namer<'a> = &'a dyn Fn(Address) -> String;

impl Proposal {
    /// One sentence for each thing that signing agrees to. `name` gives an address as its reader knows it.
    pub fn describe(&self, name: &dyn Fn(Address) -> String) -> Result<Vec<String>, Invalid> {
        let mut lines = Vec::new();
        if let Some(request) = self.unlock() {
            for key in self.objects() {
                lines.push(format!(
                    "unlocks {} {} of {}",
                    key.contents.kind(),
                    key.reference(),
                    owner_words(key, name)
                ));
            }
            lines.push(format!("coin {} pays up to {UNLOCK_FEE} for the unlock", request.gas.id));
            lines.push("a transaction that is already certified on these objects runs first".into());
            lines.extend(self.plan().map(|_| "if none is, this one runs:".to_owned()));
        }
        lines.extend(self.plan().map(|plan| plan.describe(name)).transpose()?.unwrap_or_default());
        Ok(lines)
    }
}

impl Plan {
    pub fn describe(&self, name: &dyn Fn(Address) -> String) -> Result<Vec<String>, Invalid> {
        let execution = self.trial()?;
        let payer = self.inputs.get(usize::from(self.transaction.gas)).and_then(|coin| coin.holder());
        let mut lines = Vec::new();
        if let Status::Aborted { cause, .. } = &execution.effects.status {
            lines.push(format!("it aborts, and only the fee is paid: {cause}"));
        }
        let catalog = Catalog::of(&self.inputs);
        lines.extend(self.calls(&catalog, name));
        lines.extend(money_moves(&execution, payer, name));
        lines.extend(object_changes(&execution, &catalog, name));
        lines.extend(execution.effects.events.iter().map(|event| {
            let (topic, payload) = (bytes_words(event.topic.as_bytes()), catalog.payload_words(event, name));
            format!("object {} emits the event {topic} with {payload}", event.emitter)
        }));
        let (fee, budget) = (execution.effects.fee, self.transaction.budget);
        lines.push(format!("{} pays a fee of {fee} (at most {budget})", payer.map(name).unwrap_or_default()));
        if self.transaction.has_shared_inputs() {
            let warning = "it uses a shared object, which this file cannot vouch for: the result may differ, \
                and may involve all of";
            let owned = self.inputs.iter().filter(|input| input.holder().is_some());
            let owned = owned.map(|input| {
                format!("{}'s {}", owner_words(input, name), catalog.contents_words(&input.contents, name))
            });
            lines.push(format!("{warning} {}", owned.collect::<Vec<_>>().join(", ")));
        }
        Ok(lines)
    }

    fn calls<'a>(&'a self, catalog: &'a Catalog, name: Namer<'a>) -> impl Iterator<Item = String> + 'a {
        let id_of = move |argument: &Argument| match *argument {
            Argument::Input(position) => self.inputs.get(usize::from(position)).map(|input| input.id),
            Argument::Created(position) => Some(ObjectId::created_by(&self.transaction.digest(), position.into())),
        };
        let object_words = move |argument: &Argument| id_of(argument).map_or("(none)".into(), |id| id.to_string());
        let argument_words = move |bytes: &[u8]| match (bytes.try_into(), bytes.try_into()) {
            (Ok(address), _) if name(Address(address)) != Address(address).to_string() => name(Address(address)),
            (_, Ok(number)) if bytes.contains(&0) => u64::from_le_bytes(number).to_string(),
            _ => bytes_words(bytes),
        };
        self.transaction.commands.iter().filter_map(move |command| {
            let Command::Call { module, function, objects, arguments } = command else { return None };
            let described = id_of(module).and_then(|module| catalog.function(module, function));
            let ids: Option<Vec<_>> = objects.iter().map(|object| id_of(object).map(Value::Id)).collect();
            if let Some(fields) = described.and_then(|it| it.decode(ids?, arguments.iter().map(|bytes| &bytes[..]))) {
                let (function, fields) = (bytes_words(function.as_bytes()), named_words(&fields, name));
                return Some(format!("calls {function} of contract {} with {fields}", object_words(module)));
            }
            let list = |lead, items: Vec<String>| match items.is_empty() {
                true => String::new(),
                false => format!(" {lead} {}", items.join(", ")),
            };
            Some(format!(
                "calls {} of contract {}{}{}",
                bytes_words(function.as_bytes()),
                object_words(module),
                list("on", objects.iter().map(object_words).collect()),
                list("with", arguments.iter().map(|argument| argument_words(argument)).collect()),
            ))
        })
    }
}

/// Each account's net gain or loss, the fee aside.
fn money_moves(execution: &Execution, payer: Option<Address>, name: Namer) -> Vec<String> {
    let mut changes: BTreeMap<Purse, i128> = BTreeMap::new();
    changes.extend(payer.map(|payer| (Purse::native(payer), execution.effects.fee.0.into())));
    for (objects, sign) in [(&execution.consumed, -1), (&execution.written, 1)] {
        for (purse, amount) in objects.iter().filter_map(Purse::of) {
            *changes.entry(purse).or_default() += sign * i128::from(amount.0);
        }
    }
    let mut changes: Vec<_> = changes.into_iter().filter(|(_, change)| *change != 0).collect();
    changes.sort_by_key(|(purse, change)| (purse.currency, *change));
    let sentence = |(purse, change): (Purse, i128)| {
        let verb = if change < 0 { "pays" } else { "receives" };
        format!("{} {verb} {}{}", name(purse.holder), change.abs(), currency_words(purse.currency))
    };
    changes.into_iter().map(sentence).collect()
}

fn object_changes(execution: &Execution, catalog: &Catalog, name: Namer) -> Vec<String> {
    let contents_words = |contents| catalog.contents_words(contents, name);
    let mut before: BTreeMap<_, _> = execution.consumed.iter().map(|object| (object.id, object)).collect();
    let mut lines = Vec::new();
    for after in &execution.written {
        let (label, now) = (format!("{} {}", after.contents.kind(), after.id), contents_words(&after.contents));
        let Some(before) = before.remove(&after.id) else {
            let is_money = Purse::of(after).is_some() && !is_blocked(after);
            lines
                .extend((!is_money).then(|| format!("creates {label} ({now}), owned by {}", owner_words(after, name))));
            continue;
        };
        if before.owner != after.owner {
            lines.push(format!(
                "{label} ({now}) goes from {} to {}",
                owner_words(before, name),
                owner_words(after, name)
            ));
        }
        if before.contents != after.contents && (Purse::of(after).is_none() || is_blocked(before) != is_blocked(after))
        {
            lines.push(format!("{label} changes from {} to {now}", contents_words(&before.contents)));
        }
    }
    let deleted =
        |object: &Object| format!("deletes {} {} of {}", object.contents.kind(), object.id, owner_words(object, name));
    lines.extend(before.into_values().map(deleted));
    lines
}

fn owner_words(object: &Object, name: Namer) -> String {
    match (object.holder(), object.owner) {
        (Some(holder), _) => name(holder),
        (None, Owner::Frozen) => "nobody (frozen)".into(),
        (None, _) => "everybody (shared)".into(),
    }
}

fn currency_words(currency: Option<ObjectId>) -> String {
    currency.map(|currency| format!(" of currency {currency}")).unwrap_or_default()
}

/// What an object holds, in one short line that is safe to print.
#[doc(hidden)]
#[deny(clippy::wildcard_enum_match_arm)]
pub fn contents_words(contents: &Contents) -> String {
    match contents {
        Contents::Coin(amount) => amount.to_string(),
        Contents::RegulatedCoin(coin) => {
            format!(
                "{}{}{}",
                coin.amount,
                currency_words(Some(coin.currency)),
                if coin.blocked { ", blocked" } else { "" }
            )
        }
        Contents::Capability(currency) => {
            format!("{} with a supply of {}", bytes_words(currency.name.as_bytes()), currency.supply)
        }
        Contents::Data(data) => bytes_words(data),
        Contents::Counter(count) => count.to_string(),
        Contents::Committee(roster) => {
            let members =
                roster.members().iter().map(|member| format!("{:.16} with stake {}", member.key, member.stake.0));
            format!("validators {}", members.collect::<Vec<_>>().join(", "))
        }
        Contents::Module(code) => {
            let functions = check_module(code).unwrap_or_default().join(", ");
            format!("{} bytes of WebAssembly, with the functions {}", code.len(), printable(&functions))
        }
        Contents::Typed(typed) => {
            // Any contract can use any name for a type, so the name alone vouches for nothing.
            let (name, data) = (bytes_words(typed.name.as_bytes()), bytes_words(&typed.data));
            format!("{name} of contract {}, holding {} and the data {data}", typed.module, typed.balance)
        }
        _ => contents.kind().into(),
    }
}

/// Bytes as short quoted text, or else as hex.
#[doc(hidden)]
pub fn bytes_words(bytes: &[u8]) -> String {
    // Small integers are valid UTF-8 too: 300 in two bytes is a comma and a control character.
    let is_number = |text: &str| matches!(text.len(), 1 | 2 | 4 | 8) && text.contains(char::is_control);
    let start = match std::str::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') && !is_number(text) => {
            printable(&format!("{:?}", &text[..text.floor_char_boundary(SHOWN_BYTES)]))
        }
        _ => format!("0x{}", hex::encode(&bytes[..bytes.len().min(SHOWN_BYTES)])),
    };
    if bytes.len() > SHOWN_BYTES { format!("{start}... ({} bytes)", bytes.len()) } else { start }
}

#[test]
fn a_number_is_not_mistaken_for_text() {
    assert_eq!(bytes_words(&300_u16.to_le_bytes()), "0x2c01");
    assert_eq!(bytes_words(&[7]), "0x07");
    assert_eq!(bytes_words(b"ok"), r#""ok""#);
    assert_eq!(bytes_words(b"two\nlines"), r#""two\nlines""#);
}
