use super::{Decimal, Description, Field, Hex, Id, Member, Nameable, Namer};
use cuttlefish_protocol as ledger;
use serde::Serialize;
use utoipa::ToSchema;

/// One exact state of an object.
#[derive(Debug, Serialize, ToSchema)]
pub struct Reference {
    pub id: Id,
    pub version: u64,
    pub digest: Id,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Owner {
    /// Usable by whoever satisfies the policy with this root. A plain account is a policy of one key.
    Address { address: Id },
    /// Usable by anyone, in consensus order.
    Shared { initial_version: u64 },
    /// Readable by anyone, for ever.
    Frozen,
}

#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "kebab-case")]
pub enum Contents {
    /// The native currency, which pays fees.
    Coin {
        balance: Decimal,
    },
    RegulatedCoin {
        balance: Decimal,
        currency: Id,
        holder: Id,
        blocked: bool,
    },
    /// The right to mint and block the currency that has this object's id.
    Capability {
        name: String,
        supply: Decimal,
    },
    Data {
        data: Hex,
    },
    Counter {
        count: Decimal,
    },
    /// Who validates the next epoch.
    Committee {
        members: Vec<Member>,
    },
    /// A contract. Its code is in the object's `bcs`.
    Module {
        size: usize,
        #[serde(skip_serializing_if = "Option::is_none")]
        description: Option<Description>,
    },
    /// An object that a contract defines.
    Typed {
        module: Id,
        name: String,
        transferable: bool,
        balance: Decimal,
        data: Hex,
        /// What `data` means, if its contract describes it.
        #[serde(skip_serializing_if = "Option::is_none")]
        fields: Option<Vec<Field>>,
    },
}

#[derive(Serialize, ToSchema)]
pub struct Object {
    id: Id,
    version: u64,
    digest: Id,
    owner: Owner,
    contents: Contents,
    /// The transaction that wrote this version, whose effects list `digest`. For an object of genesis, the chain id.
    producer: Id,
    /// What `digest` is the hash of.
    bcs: Hex,
}

impl From<&ledger::ObjectRef> for Reference {
    fn from(reference: &ledger::ObjectRef) -> Self {
        Self { id: Id(reference.id.0), version: reference.version.0, digest: Id(reference.digest.0) }
    }
}

impl From<ledger::Owner> for Owner {
    fn from(owner: ledger::Owner) -> Self {
        match owner {
            ledger::Owner::Policy(address) => Self::Address { address: Id(address.0) },
            ledger::Owner::Shared { initial } => Self::Shared { initial_version: initial.0 },
            ledger::Owner::Frozen => Self::Frozen,
        }
    }
}

impl From<&ledger::Contents> for Contents {
    #[deny(clippy::wildcard_enum_match_arm)]
    fn from(contents: &ledger::Contents) -> Self {
        match contents {
            ledger::Contents::Coin(balance) => Self::Coin { balance: Decimal(balance.0) },
            ledger::Contents::RegulatedCoin(coin) => Self::RegulatedCoin {
                balance: coin.amount.into(),
                currency: Id(coin.currency.0),
                holder: Id(coin.holder.0),
                blocked: coin.blocked,
            },
            ledger::Contents::Capability(currency) => {
                Self::Capability { name: currency.name.clone(), supply: currency.supply.into() }
            }
            ledger::Contents::Data(data) => Self::Data { data: Hex(data.to_vec()) },
            ledger::Contents::Counter(count) => Self::Counter { count: Decimal(*count) },
            ledger::Contents::Committee(roster) => Self::Committee { members: Member::all(roster) },
            ledger::Contents::Module(code) => Self::Module { size: code.len(), description: Description::of(code) },
            ledger::Contents::Typed(typed) => Self::Typed {
                module: Id(typed.module.0),
                name: typed.name.clone(),
                transferable: typed.transferable,
                balance: typed.balance.into(),
                data: Hex(typed.data.to_vec()),
                fields: None,
            },
            _ => unreachable!("the lint above demands an arm for each kind"),
        }
    }
}

impl From<&ledger::Object> for Object {
    fn from(object: &ledger::Object) -> Self {
        let Reference { id, version, digest } = (&object.reference()).into();
        let (owner, contents) = (object.owner.into(), (&object.contents).into());
        Self { id, version, digest, owner, contents, producer: Id(object.producer.0), bcs: Hex::bcs(object) }
    }
}

impl Nameable for Object {
    fn name_fields(&mut self, namer: &mut Namer) {
        if let Contents::Typed { module, name, data, fields, .. } = &mut self.contents {
            *fields = namer.fields(*module, |catalog, module| catalog.object_fields(module, name, &data.0));
        }
    }
}
