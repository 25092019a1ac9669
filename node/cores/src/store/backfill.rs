//! Migration steps that build the activity index for history that settled before there was one.
//!
//! An entry says who owns its outputs, but not who owned its inputs. So each version of an object that is found, in
//! genesis, among the epoch's origins or as an output, also gives its holder a row at the transaction that spent it.
//! Only the giver of an object that was last written in pruned history stays unknown.

use super::{
    Staged, Stored, Table, activity,
    schema::{self, CHECKPOINTS, ENTRIES, IDENTITY, OBJECTS, ORIGINS, PLACES, Progress, Settled},
    typed::Typed,
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{
    Address, Amount, Argument, Command, Contents, Entry, EntryId, Genesis, Object, ObjectId, ObjectRef, Owner,
    RegulatedCoin, Transaction, TxDigest, execution::Action,
};
use std::collections::{BTreeMap, BTreeSet};

/// An account, and the currency if it holds the object as a regulated coin.
type Holder = (Address, Option<ObjectId>);

/// The holders of the regulated coins that a later entry spends. Converting that entry deletes its row.
const SPENT_COINS: Typed<(Epoch, TxDigest), BTreeSet<Holder>> = Typed::new(Table::Activity);
/// Keeps those rows apart from the index.
const NO_EPOCH: Epoch = Epoch(u64::MAX);

/// Genesis is in no table, so the store's identity stands for it.
pub(super) fn from_genesis(staged: &mut Staged, genesis: &Genesis, key: &[u8], _value: &[u8]) {
    if key == IDENTITY.key(&()) {
        for object in genesis.objects() {
            from_object(staged, &object);
        }
    }
}

pub(super) fn from_origin(staged: &mut Staged, _: &Genesis, _key: &[u8], value: &[u8]) {
    from_object(staged, &ORIGINS.decode(value));
}

/// Entries must come in their order.
pub(super) fn from_entry(staged: &mut Staged, _: &Genesis, _key: &[u8], value: &[u8]) {
    let Settled { entry: Entry::Transaction { action, effects }, epoch, .. } = ENTRIES.decode(value) else { return };
    let Some(place) = PLACES.get(staged, &EntryId::Transaction(effects.transaction)) else { return };
    let mut known = SPENT_COINS.get(staged, &(NO_EPOCH, effects.transaction)).unwrap_or_default();
    if !known.is_empty() {
        staged.delete(&SPENT_COINS, &(NO_EPOCH, effects.transaction));
    }
    for (output, _) in &effects.written {
        let live = OBJECTS.get(staged, &output.id).and_then(Stored::live);
        known.extend(live.as_ref().and_then(holder_of).filter(|(_, currency)| currency.is_some()));
    }
    let regulated = regulated_owners(&action, &known);
    for (output, owner) in &effects.written {
        let Owner::Policy(owner) = owner else { continue };
        let holder = regulated.get(owner).copied().unwrap_or((*owner, None));
        activity::add(staged, epoch, holder.0, place);
        add_at_spender(staged, output, holder);
    }
}

fn from_object(staged: &mut Staged, object: &Object) {
    if let Some(holder) = holder_of(object) {
        add_at_spender(staged, &object.reference(), holder);
    }
}

fn add_at_spender(staged: &mut Staged, version: &ObjectRef, holder: Holder) {
    let Some(spender) = schema::spender(staged, version) else { return };
    let Some(place) = PLACES.get(staged, &EntryId::Transaction(spender)) else { return };
    // The checkpoint that is being filled has no record yet.
    let cut = CHECKPOINTS.get(staged, &place.0).map(|(checkpoint, _)| checkpoint.epoch);
    let epoch = cut.unwrap_or_else(|| Progress::read(staged).epoch);
    activity::add(staged, epoch, holder.0, place);
    if holder.1.is_some() {
        let mut holders = SPENT_COINS.get(staged, &(NO_EPOCH, spender)).unwrap_or_default();
        holders.insert(holder);
        staged.put(&SPENT_COINS, &(NO_EPOCH, spender), &holders);
    }
}

fn holder_of(object: &Object) -> Option<Holder> {
    match object.contents {
        Contents::RegulatedCoin(coin) => Some((coin.holder, Some(coin.currency))),
        _ => Some((object.holder()?, None)),
    }
}

/// A regulated coin's owner is a hash of its holder and its currency, so this tries each pair that `action` could make.
fn regulated_owners(action: &Action, known: &BTreeSet<Holder>) -> BTreeMap<Address, Holder> {
    let mut accounts: BTreeSet<_> = known.iter().map(|(account, _)| *account).collect();
    let mut currencies: BTreeSet<_> = known.iter().filter_map(|(_, currency)| *currency).collect();
    if let Action::User(transaction) = action {
        for command in &transaction.commands {
            accounts.extend(command.recipient());
            match command {
                Command::Mint { capability, .. } => currencies.extend(id_of(transaction, *capability)),
                Command::GiveToParent { parent, .. } => _ = accounts.insert(Address::of_parent(*parent)),
                Command::Call { arguments, .. } => {
                    accounts.extend(arguments.iter().filter_map(|bytes| bytes[..].try_into().ok().map(Address)));
                }
                _ => {}
            }
        }
    }
    let mut owners = BTreeMap::new();
    for &currency in &currencies {
        for &holder in &accounts {
            let owner = RegulatedCoin { currency, holder, blocked: false, amount: Amount::ZERO }.owner();
            owners.extend(owner.address().map(|owner| (owner, (holder, Some(currency)))));
        }
    }
    owners
}

fn id_of(transaction: &Transaction, argument: Argument) -> Option<ObjectId> {
    match argument {
        Argument::Input(position) => transaction.inputs.get(usize::from(position)).map(|input| input.id()),
        Argument::Created(position) => Some(ObjectId::created_by(&transaction.digest(), position.into())),
    }
}
