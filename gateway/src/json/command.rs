use super::{Decimal, Field, Hex, Id, Member, Nameable, Namer};
use crate::error::ApiError;
use cuttlefish_client::{description::Value, wallet::Intent};
use cuttlefish_protocol::{self as ledger, Address, Amount, ObjectId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// An existing object by its id, or one that this transaction creates by its place among those, counted from 0.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "an object is named by 64 hex digits, or by its number among those created")]
pub enum Argument {
    Existing(Id),
    Created(u16),
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
pub enum Command {
    Transfer {
        object: Argument,
        to: Id,
    },
    Split {
        coin: Argument,
        amount: Decimal,
    },
    Merge {
        into: Argument,
        from: Argument,
    },
    GiveToParent {
        object: Argument,
        parent: Id,
    },
    CreateData {
        owner: Id,
        data: Hex,
    },
    SetData {
        object: Argument,
        data: Hex,
    },
    CreateCounter {
        owner: Id,
    },
    Increment {
        counter: Argument,
    },
    Delete {
        object: Argument,
    },
    Freeze {
        object: Argument,
    },
    Share {
        object: Argument,
    },
    Emit {
        emitter: Argument,
        topic: String,
        payload: Hex,
    },
    CreateCurrency {
        issuer: Id,
        name: String,
    },
    Mint {
        capability: Argument,
        amount: Decimal,
        to: Id,
    },
    SetBlocked {
        capability: Argument,
        coin: Argument,
        blocked: bool,
    },
    SetCommittee {
        object: Argument,
        members: Vec<Member>,
    },
    Publish {
        code: Hex,
    },
    Call {
        module: Argument,
        function: String,
        objects: Vec<Argument>,
        arguments: Vec<Hex>,
        /// What `objects` and `arguments` mean, if the contract describes the function. A request's are ignored.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        #[schema(read_only)]
        fields: Option<Vec<Field>>,
    },
}

impl Command {
    #[deny(clippy::wildcard_enum_match_arm)]
    pub fn new(command: &ledger::Command, inputs: &[ledger::Input]) -> Self {
        use ledger::Command as C;
        let named = |argument| match argument {
            ledger::Argument::Created(position) => Argument::Created(position),
            // An input that is not there aborts just as an object that is never created does.
            ledger::Argument::Input(position) => inputs
                .get(usize::from(position))
                .map_or(Argument::Created(u16::MAX), |input| Argument::Existing(Id(input.id().0))),
        };
        match command.clone() {
            C::Transfer { object, to } => Self::Transfer { object: named(object), to: Id(to.0) },
            C::Split { coin, amount } => Self::Split { coin: named(coin), amount: amount.into() },
            C::Merge { into, from } => Self::Merge { into: named(into), from: named(from) },
            C::GiveToParent { object, parent } => Self::GiveToParent { object: named(object), parent: Id(parent.0) },
            C::CreateData { owner, data } => Self::CreateData { owner: Id(owner.0), data: Hex(data.into()) },
            C::SetData { object, data } => Self::SetData { object: named(object), data: Hex(data.into()) },
            C::CreateCounter { owner } => Self::CreateCounter { owner: Id(owner.0) },
            C::Increment { counter } => Self::Increment { counter: named(counter) },
            C::Delete { object } => Self::Delete { object: named(object) },
            C::Freeze { object } => Self::Freeze { object: named(object) },
            C::Share { object } => Self::Share { object: named(object) },
            C::Emit { emitter, topic, payload } => {
                Self::Emit { emitter: named(emitter), topic, payload: Hex(payload.into()) }
            }
            C::CreateCurrency { issuer, name } => Self::CreateCurrency { issuer: Id(issuer.0), name },
            C::Mint { capability, amount, to } => {
                Self::Mint { capability: named(capability), amount: amount.into(), to: Id(to.0) }
            }
            C::SetBlocked { capability, coin, blocked } => {
                Self::SetBlocked { capability: named(capability), coin: named(coin), blocked }
            }
            C::SetCommittee { object, roster } => {
                Self::SetCommittee { object: named(object), members: Member::all(&roster) }
            }
            C::Publish { code } => Self::Publish { code: Hex(code.into()) },
            C::Call { module, function, objects, arguments } => Self::Call {
                module: named(module),
                function,
                objects: objects.into_iter().map(named).collect(),
                arguments: arguments.into_iter().map(|bytes| Hex(bytes.into())).collect(),
                fields: None,
            },
            _ => unreachable!("the lint above demands an arm for each command"),
        }
    }

    /// The account that it gives an object to.
    pub fn recipient(&self) -> Option<Id> {
        match *self {
            Self::Transfer { to, .. } | Self::Mint { to, .. } => Some(to),
            Self::CreateData { owner, .. } | Self::CreateCounter { owner } => Some(owner),
            Self::CreateCurrency { issuer, .. } => Some(issuer),
            _ => None,
        }
    }

    /// The objects that it names become inputs of `intent`.
    pub fn resolve(self, intent: &mut Intent) -> Result<ledger::Command, ApiError> {
        use ledger::Command as C;
        let mut named = |argument| match argument {
            Argument::Existing(id) => intent.object(ObjectId(id.0)),
            Argument::Created(position) => ledger::Argument::Created(position),
        };
        Ok(match self {
            Self::Transfer { object, to } => C::Transfer { object: named(object), to: Address(to.0) },
            Self::Split { coin, amount } => C::Split { coin: named(coin), amount: Amount(amount.0) },
            Self::Merge { into, from } => C::Merge { into: named(into), from: named(from) },
            Self::GiveToParent { object, parent } => {
                C::GiveToParent { object: named(object), parent: ObjectId(parent.0) }
            }
            Self::CreateData { owner, data } => C::CreateData { owner: Address(owner.0), data: data.0.into() },
            Self::SetData { object, data } => C::SetData { object: named(object), data: data.0.into() },
            Self::CreateCounter { owner } => C::CreateCounter { owner: Address(owner.0) },
            Self::Increment { counter } => C::Increment { counter: named(counter) },
            Self::Delete { object } => C::Delete { object: named(object) },
            Self::Freeze { object } => C::Freeze { object: named(object) },
            Self::Share { object } => C::Share { object: named(object) },
            Self::Emit { emitter, topic, payload } => {
                C::Emit { emitter: named(emitter), topic, payload: payload.0.into() }
            }
            Self::CreateCurrency { issuer, name } => C::CreateCurrency { issuer: Address(issuer.0), name },
            Self::Mint { capability, amount, to } => {
                C::Mint { capability: named(capability), amount: Amount(amount.0), to: Address(to.0) }
            }
            Self::SetBlocked { capability, coin, blocked } => {
                C::SetBlocked { capability: named(capability), coin: named(coin), blocked }
            }
            Self::SetCommittee { object, members } => {
                C::SetCommittee { object: named(object), roster: Member::roster(members)? }
            }
            Self::Publish { code } => C::Publish { code: code.0.into() },
            Self::Call { module, function, objects, arguments, .. } => C::Call {
                module: named(module),
                function,
                objects: objects.into_iter().map(named).collect(),
                arguments: arguments.into_iter().map(|bytes| bytes.0.into()).collect(),
            },
        })
    }
}

impl Nameable for Command {
    fn name_fields(&mut self, namer: &mut Namer) {
        let Self::Call { module: Argument::Existing(module), function, objects, arguments, fields } = self else {
            return;
        };
        let objects = objects.iter().map(|object| match object {
            Argument::Existing(id) => Value::Id(ObjectId(id.0)),
            Argument::Created(position) => Value::Created(*position),
        });
        let arguments = arguments.iter().map(|bytes| &bytes.0[..]);
        *fields = namer.fields(*module, |catalog, it| catalog.function(it, function)?.decode(objects, arguments));
    }
}
