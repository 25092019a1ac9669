use super::{contract, fees::VALIDATOR_FEE, workspace::Workspace};
use crate::{
    Abort, Address, Amount, Argument, Command, Contents, Currency, Event, ObjectData, ObjectId, Owner, RegulatedCoin,
    limits::MAX_NAME_BYTES,
};
use bytes::Bytes;
use cuttlefish_crypto::Roster;

pub(super) fn run(command: &Command, space: &mut Workspace) -> Result<(), Abort> {
    match command {
        Command::Transfer { object, to } => give(space, *object, *to, None)?,
        Command::GiveToParent { object, parent } => give(space, *object, Address::of_parent(*parent), None)?,
        Command::Split { coin, amount } => split(space, *coin, *amount)?,
        Command::Merge { into, from } => merge(space, *into, *from)?,
        Command::CreateData { owner, data } => create(space, *owner, Contents::Data(data.clone()))?,
        Command::SetData { object, data } => match usable(space, *object)? {
            ObjectData { contents: Contents::Data(stored), .. } => *stored = data.clone(),
            other => return Err(Abort::WrongKind(other.id)),
        },
        Command::CreateCounter { owner } => create(space, *owner, Contents::Counter(0))?,
        Command::Increment { counter } => match usable(space, *counter)? {
            ObjectData { contents: Contents::Counter(count), .. } => {
                *count = count.checked_add(1).ok_or(Abort::Overflow)?;
            }
            other => return Err(Abort::WrongKind(other.id)),
        },
        Command::Delete { object } => delete(space, *object)?,
        Command::Freeze { object } => release(space, *object, Owner::Frozen)?,
        Command::Share { object } => release(space, *object, Owner::Shared { initial: space.version() })?,
        Command::Emit { emitter, topic, payload } => emit(space, *emitter, topic, payload)?,
        Command::CreateCurrency { issuer, name } => {
            let currency = Currency { name: short(name)?, supply: Amount::ZERO };
            create(space, *issuer, Contents::Capability(currency))?;
        }
        Command::Mint { capability, amount, to } => mint(space, *capability, *amount, *to)?,
        Command::SetBlocked { capability, coin, blocked } => set_blocked(space, *capability, *coin, *blocked)?,
        Command::SetCommittee { object, roster } => set_committee(space, *object, roster)?,
        Command::Publish { code } => contract::publish(space, code)?,
        Command::Call { module, function, objects, arguments } => {
            contract::call(space, *module, function, objects, arguments)?;
        }
    }
    Ok(())
}

fn create(space: &mut Workspace, owner: Address, contents: Contents) -> Result<(), Abort> {
    space.create(Owner::Policy(owner), contents).map(drop)
}

/// Whether this transaction may still use an object, even just to read it.
pub(super) fn check_usable<'a>(space: &'a Workspace, argument: Argument) -> Result<&'a ObjectData, Abort> {
    let object = space.get(argument)?;
    if space.given_away.contains(&object.id) {
        return Err(Abort::GivenAway(object.id));
    }
    if let Contents::RegulatedCoin(RegulatedCoin { currency, blocked, .. }) = object.contents {
        if blocked {
            return Err(Abort::Blocked(object.id));
        }
        // The capability authorises every coin of its currency, and execution cannot tell whether the holder agreed.
        if space.has_capability(&currency) {
            return Err(Abort::IssuerCannotSpend);
        }
    }
    Ok(object)
}

/// The one way to change an object for every command but the issuer's, so that none can skip a regulated coin's rules.
pub(super) fn usable<'a>(space: &'a mut Workspace, argument: Argument) -> Result<&'a mut ObjectData, Abort> {
    check_usable(space, argument)?;
    space.get_mut(argument)
}

pub(super) fn owned<'a>(space: &'a mut Workspace, argument: Argument) -> Result<&'a mut ObjectData, Abort> {
    let object = usable(space, argument)?;
    if object.owner.address().is_some() { Ok(object) } else { Err(Abort::NotOwned(object.id)) }
}

/// `by` is the module that asks, if one does.
pub(super) fn give(space: &mut Workspace, argument: Argument, to: Address, by: Option<ObjectId>) -> Result<(), Abort> {
    let object = owned(space, argument)?;
    object.owner = match &mut object.contents {
        Contents::RegulatedCoin(coin) => {
            coin.holder = to;
            coin.owner()
        }
        Contents::Typed(typed) if !typed.transferable && by != Some(typed.module) => {
            return Err(Abort::ForeignType(object.id));
        }
        _ => Owner::Policy(to),
    };
    let id = object.id;
    space.ownerless.remove(&id);
    Ok(())
}

pub(super) fn deduct(balance: &mut Amount, amount: Amount) -> Result<(), Abort> {
    *balance = balance.checked_sub(amount).ok_or(Abort::InsufficientBalance { available: *balance, needed: amount })?;
    Ok(())
}

/// A coin's currency (`None` for the native one) and balance.
pub(super) fn money(object: &mut ObjectData) -> Result<(Option<ObjectId>, &mut Amount), Abort> {
    match &mut object.contents {
        Contents::Coin(balance) => Ok((None, balance)),
        Contents::RegulatedCoin(coin) => Ok((Some(coin.currency), &mut coin.amount)),
        _ => Err(Abort::WrongKind(object.id)),
    }
}

fn split(space: &mut Workspace, coin: Argument, amount: Amount) -> Result<(), Abort> {
    let source = owned(space, coin)?;
    deduct(money(source)?.1, amount)?;
    let mut part = source.clone();
    *money(&mut part)?.1 = amount;
    space.create(part.owner, part.contents).map(drop)
}

fn merge(space: &mut Workspace, into: Argument, from: Argument) -> Result<(), Abort> {
    let (currency, &mut amount) = money(owned(space, from)?)?;
    let (target_currency, balance) = money(owned(space, into)?)?;
    if into == from || currency != target_currency {
        return Err(Abort::CannotMerge);
    }
    *balance = balance.checked_add(amount).ok_or(Abort::Overflow)?;
    space.delete(from)
}

fn delete(space: &mut Workspace, argument: Argument) -> Result<(), Abort> {
    let object = owned(space, argument)?;
    if is_plain(object) || *money(object)?.1 == Amount::ZERO {
        space.delete(argument)
    } else {
        Err(Abort::WrongKind(object.id))
    }
}

fn release(space: &mut Workspace, argument: Argument, owner: Owner) -> Result<(), Abort> {
    let object = owned(space, argument)?;
    if !is_plain(object) {
        return Err(Abort::WrongKind(object.id));
    }
    object.owner = owner;
    Ok(())
}

/// Holds neither money nor authority.
fn is_plain(object: &ObjectData) -> bool {
    matches!(object.contents, Contents::Data(_) | Contents::Counter(_))
}

fn emit(space: &mut Workspace, emitter: Argument, topic: &str, payload: &Bytes) -> Result<(), Abort> {
    if space.original(emitter).and_then(|input| input.owner.address()).is_none() {
        return Err(Abort::EmitterNotAnInput);
    }
    let event = Event { emitter: usable(space, emitter)?.id, topic: short(topic)?, payload: payload.clone() };
    space.emit(event)
}

fn short(name: &str) -> Result<String, Abort> {
    if name.len() <= MAX_NAME_BYTES { Ok(name.to_owned()) } else { Err(Abort::NameTooLong) }
}

fn currency<'a>(space: &'a mut Workspace, capability: Argument) -> Result<(ObjectId, &'a mut Currency), Abort> {
    match owned(space, capability)? {
        ObjectData { id, contents: Contents::Capability(currency), .. } => Ok((*id, currency)),
        other => Err(Abort::WrongKind(other.id)),
    }
}

fn mint(space: &mut Workspace, capability: Argument, amount: Amount, holder: Address) -> Result<(), Abort> {
    let (id, currency) = currency(space, capability)?;
    currency.supply = currency.supply.checked_add(amount).ok_or(Abort::Overflow)?;
    let coin = RegulatedCoin { currency: id, holder, blocked: false, amount };
    space.create(coin.owner(), Contents::RegulatedCoin(coin)).map(drop)
}

fn set_blocked(space: &mut Workspace, capability: Argument, coin: Argument, blocked: bool) -> Result<(), Abort> {
    let (id, _) = currency(space, capability)?;
    match space.get_mut(coin)? {
        ObjectData { contents: Contents::RegulatedCoin(coin), .. } if coin.currency == id => coin.blocked = blocked,
        other => return Err(Abort::WrongKind(other.id)),
    }
    Ok(())
}

fn set_committee(space: &mut Workspace, argument: Argument, roster: &Roster) -> Result<(), Abort> {
    match owned(space, argument)? {
        ObjectData { contents: Contents::Committee(stored), .. } => *stored = roster.clone(),
        other => return Err(Abort::WrongKind(other.id)),
    }
    roster.members().iter().try_for_each(|_| space.meter.charge(VALIDATOR_FEE))?;
    roster.check_possession().map_err(|_| Abort::NoProofOfPossession)
}
