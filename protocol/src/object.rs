use crate::{Address, Amount, ObjectDigest, ObjectId, ObjectRef, TxDigest, Version, planted, policy::Policy};
use bytes::Bytes;
use cuttlefish_crypto::{Digest, Roster, encoding::encode};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::{fmt, ops::Deref, sync::Arc};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Owner {
    /// Usable by whoever satisfies the policy with this root.
    Policy(Address),
    /// Usable by anyone, in consensus order, since this version.
    Shared { initial: Version },
    /// Readable by anyone, for ever.
    Frozen,
}

impl Owner {
    pub fn address(&self) -> Option<Address> {
        match self {
            Self::Policy(address) => Some(*address),
            Self::Shared { .. } | Self::Frozen => None,
        }
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Policy(address) => address.fmt(f),
            Self::Shared { .. } => f.pad("shared"),
            Self::Frozen => f.pad("frozen"),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Contents {
    /// The native currency, which pays fees.
    Coin(Amount),
    RegulatedCoin(RegulatedCoin),
    /// The right to mint and block a regulated currency, which takes this object's id as its own.
    Capability(Currency),
    Data(Bytes),
    Counter(u64),
    /// Who validates the next epoch; only [`ObjectId::COMMITTEE`] holds this.
    Committee(Roster),
    /// A contract's WebAssembly code. Always frozen.
    Module(Bytes),
    Typed(Typed),
}

impl Contents {
    /// A short name such as `coin`.
    pub fn kind(&self) -> &'static str {
        self.into()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegulatedCoin {
    pub currency: ObjectId,
    pub holder: Address,
    pub blocked: bool,
    pub amount: Amount,
}

impl RegulatedCoin {
    /// The only owner that such a coin can have: its holder, or whoever has the capability.
    pub fn owner(&self) -> Owner {
        Owner::Policy(Policy::regulated(Policy::Hidden(self.holder), self.currency).root())
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Currency {
    pub name: String,
    pub supply: Amount,
}

/// An object that a contract created, and that only that contract changes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Typed {
    pub module: ObjectId,
    /// Which of the module's types this is.
    pub name: String,
    /// Whether its owner may give it away without the module.
    pub transferable: bool,
    /// Native currency, which only the module pays out.
    pub balance: Amount,
    pub data: Bytes,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ObjectData {
    pub id: ObjectId,
    pub version: Version,
    pub owner: Owner,
    pub contents: Contents,
    /// The transaction that wrote this version.
    pub producer: TxDigest,
}

impl ObjectData {
    /// The balance, if this is a coin of the native currency.
    pub fn coin(&self) -> Option<Amount> {
        match self.contents {
            Contents::Coin(balance) => Some(balance),
            _ => None,
        }
    }

    /// This object's share of the native currency's supply: a coin's balance, or what a contract keeps in it.
    pub fn native_value(&self) -> Amount {
        match self.contents {
            Contents::Coin(balance) | Contents::Typed(Typed { balance, .. }) => balance,
            _ => Amount::ZERO,
        }
    }

    /// The account that lists this object: its owner, or a regulated coin's holder.
    pub fn holder(&self) -> Option<Address> {
        match &self.contents {
            Contents::RegulatedCoin(coin) => Some(coin.holder),
            _ => self.owner.address(),
        }
    }
}

/// An object with its digest worked out. Cheap to clone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Object(Arc<Sealed>);

#[derive(Debug, PartialEq, Eq)]
struct Sealed {
    data: ObjectData,
    digest: ObjectDigest,
    size: usize,
}

impl Object {
    pub fn new(data: ObjectData) -> Self {
        let bytes = if planted!(NoRefDigest) { encode(&(data.id, data.version)) } else { encode(&data) };
        Self(Arc::new(Sealed { data, digest: ObjectDigest(Digest::of_bytes("object", &bytes).0), size: bytes.len() }))
    }

    pub fn reference(&self) -> ObjectRef {
        ObjectRef { id: self.id, version: self.version, digest: self.0.digest }
    }

    /// Encoded, in bytes.
    pub fn size(&self) -> usize {
        self.0.size
    }
}

impl Deref for Object {
    type Target = ObjectData;

    fn deref(&self) -> &ObjectData {
        &self.0.data
    }
}

impl Serialize for Object {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.data.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        ObjectData::deserialize(deserializer).map(Self::new)
    }
}
