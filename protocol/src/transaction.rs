use crate::{
    Amount, Command, Invalid, ObjectId, ObjectRef, TxDigest, Version,
    execution::minimum_fee,
    limits::{MAX_CALL_ARGUMENTS, MAX_COMMANDS, MAX_INPUTS, MAX_SHARED_INPUTS, MAX_TRANSACTION_BYTES},
};
use cuttlefish_crypto::{
    ChainId, Digest, Epoch,
    encoding::{at_most, decode, encode},
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::{collections::BTreeSet, fmt, ops::Deref, sync::Arc};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Input {
    Owned(ObjectRef),
    Frozen(ObjectRef),
    Shared { id: ObjectId, initial: Version },
}

impl Input {
    pub fn id(&self) -> ObjectId {
        match self {
            Self::Owned(reference) | Self::Frozen(reference) => reference.id,
            Self::Shared { id, .. } => *id,
        }
    }

    /// `None` for a shared input, whose version only the consensus order decides.
    pub fn reference(&self) -> Option<&ObjectRef> {
        match self {
            Self::Owned(reference) | Self::Frozen(reference) => Some(reference),
            Self::Shared { .. } => None,
        }
    }

    pub fn owned(&self) -> Option<&ObjectRef> {
        self.reference().filter(|_| matches!(self, Self::Owned(_)))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TransactionData {
    pub chain: ChainId,
    #[serde(deserialize_with = "at_most::<_, _, MAX_INPUTS>")]
    pub inputs: Vec<Input>,
    /// The position in `inputs` of the owned coin that pays the fee.
    pub gas: u16,
    /// The most that the fee may be. Commands cannot spend this part of the gas coin.
    pub budget: Amount,
    pub last_epoch: Epoch,
    /// Any number. Without one, co-owners who each ask for the same thing would make one transaction between them.
    pub nonce: u64,
    #[serde(deserialize_with = "at_most::<_, _, MAX_COMMANDS>")]
    pub commands: Vec<Command>,
}

/// A well-formed transaction, with its bytes and digest. Cheap to clone.
///
/// It travels as a byte string, so that its size is checked before it is parsed.
#[derive(Clone, PartialEq, Eq)]
pub struct Transaction(Arc<Sealed>);

#[derive(PartialEq, Eq)]
struct Sealed {
    digest: TxDigest,
    data: TransactionData,
    gas: ObjectRef,
    bytes: Vec<u8>,
}

impl Transaction {
    pub fn new(data: TransactionData) -> Result<Self, Invalid> {
        let bytes = encode(&data);
        Invalid::unless_within("bytes in a transaction", bytes.len(), MAX_TRANSACTION_BYTES)?;
        Self::seal(data, bytes)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Invalid> {
        Invalid::unless_within("bytes in a transaction", bytes.len(), MAX_TRANSACTION_BYTES)?;
        Self::seal(decode(bytes)?, bytes.to_vec())
    }

    fn seal(data: TransactionData, bytes: Vec<u8>) -> Result<Self, Invalid> {
        Invalid::unless_within("inputs", data.inputs.len(), MAX_INPUTS)?;
        Invalid::unless_within("commands", data.commands.len(), MAX_COMMANDS)?;
        for command in &data.commands {
            if let Command::Call { arguments, .. } = command {
                Invalid::unless_within("arguments in a call", arguments.len(), MAX_CALL_ARGUMENTS)?;
            }
        }
        let shared = data.inputs.iter().filter(|input| input.reference().is_none()).count();
        Invalid::unless_within("shared inputs", shared, MAX_SHARED_INPUTS)?;
        let mut ids = BTreeSet::new();
        if let Some(repeated) = data.inputs.iter().find(|input| !ids.insert(input.id())) {
            return Err(Invalid::RepeatedObject(repeated.id()));
        }
        let gas = *data.inputs.get(usize::from(data.gas)).and_then(Input::owned).ok_or(Invalid::GasNotAnInput)?;
        let minimum = minimum_fee(&data);
        if data.budget < minimum {
            return Err(Invalid::BudgetTooLow { budget: data.budget, minimum });
        }
        let digest = TxDigest(Digest::of_bytes("transaction", &bytes).0);
        Ok(Self(Arc::new(Sealed { digest, data, gas, bytes })))
    }

    /// What users sign. It covers a domain tag and the chain, and no witness.
    pub fn digest(&self) -> TxDigest {
        self.0.digest
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    /// About how much memory it takes beyond its bytes, which for small commands is many times as much.
    #[doc(hidden)]
    pub fn footprint(&self) -> usize {
        self.bytes().len() + size_of_val(&self.commands[..])
    }

    pub fn gas_coin(&self) -> &ObjectRef {
        &self.0.gas
    }

    pub fn owned_inputs(&self) -> impl Iterator<Item = &ObjectRef> + Clone {
        self.inputs.iter().filter_map(Input::owned)
    }

    pub fn consumes(&self, reference: &ObjectRef) -> bool {
        self.owned_inputs().any(|input| input == reference)
    }

    /// Such a transaction runs only in consensus order.
    pub fn has_shared_inputs(&self) -> bool {
        self.inputs.iter().any(|input| input.reference().is_none())
    }
}

impl Deref for Transaction {
    type Target = TransactionData;

    fn deref(&self) -> &TransactionData {
        &self.0.data
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Transaction({:?})", self.digest())
    }
}

impl Serialize for Transaction {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.bytes())
    }
}

impl<'de> Deserialize<'de> for Transaction {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_bytes(<&[u8]>::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
