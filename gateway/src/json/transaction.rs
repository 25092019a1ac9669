use super::{Command, Decimal, Hex, Id, Reference};
use crate::error::ApiError;
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol as ledger;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Input {
    Owned { id: Id, version: u64, digest: Id },
    Frozen { id: Id, version: u64, digest: Id },
    Shared { id: Id, initial_version: u64 },
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Transaction {
    /// What its owners sign. Work it out from `bcs` yourself, unless you trust the gateway.
    digest: Id,
    inputs: Vec<Input>,
    /// The input that pays the fee.
    gas: Id,
    /// The most that the fee may be.
    budget: Decimal,
    /// Validators vote for it in no later epoch.
    last_epoch: Decimal,
    /// Tells apart transactions that are otherwise the same.
    nonce: Decimal,
    commands: Vec<Command>,
    bcs: Hex,
}

super::nameable!(Transaction: commands);

/// The system transaction that ends an unlock: it moves each key up one version, unchanged but for the fee.
#[derive(Serialize, ToSchema)]
pub struct NoOp {
    unlock: Id,
    keys: Vec<Reference>,
    gas: Id,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Signature {
    public_key: Id,
    /// 64 bytes: Ed25519 over the 32 bytes of the digest.
    signature: Hex,
}

/// The evidence that a transaction or an unlock is authorised. A plain account needs only its signature.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Witness {
    signatures: Vec<Signature>,
    /// The BCS of each owner's `Policy`, as far as it is revealed.
    #[serde(default)]
    policies: Vec<Hex>,
    /// The BCS of an `EventProof` for each event of another chain that a policy needs.
    #[serde(default)]
    proofs: Vec<Hex>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SignedTransaction {
    /// The BCS of its `TransactionData`.
    transaction: Hex,
    witness: Witness,
}

impl From<&ledger::Input> for Input {
    fn from(input: &ledger::Input) -> Self {
        let id = Id(input.id().0);
        match input {
            ledger::Input::Owned(named) => Self::Owned { id, version: named.version.0, digest: Id(named.digest.0) },
            ledger::Input::Frozen(named) => Self::Frozen { id, version: named.version.0, digest: Id(named.digest.0) },
            ledger::Input::Shared { initial, .. } => Self::Shared { id, initial_version: initial.0 },
        }
    }
}

impl Transaction {
    pub fn parse(bytes: &Hex) -> Result<ledger::Transaction, ApiError> {
        ledger::Transaction::from_bytes(&bytes.0).map_err(|error| ApiError::usage(format!("bad transaction: {error}")))
    }
}

impl From<&ledger::Transaction> for Transaction {
    fn from(transaction: &ledger::Transaction) -> Self {
        Self {
            digest: Id(transaction.digest().0),
            inputs: transaction.inputs.iter().map(Input::from).collect(),
            gas: Id(transaction.gas_coin().id.0),
            budget: transaction.budget.into(),
            last_epoch: Decimal(transaction.last_epoch.0),
            nonce: Decimal(transaction.nonce),
            commands: transaction.commands.iter().map(|command| Command::new(command, &transaction.inputs)).collect(),
            bcs: Hex(transaction.bytes().to_vec()),
        }
    }
}

impl From<&ledger::NoOp> for NoOp {
    fn from(no_op: &ledger::NoOp) -> Self {
        Self { unlock: Id(no_op.request.0), keys: no_op.keys.iter().map(Into::into).collect(), gas: Id(no_op.gas.0) }
    }
}

impl Witness {
    pub fn parse(&self) -> Result<ledger::Witness, ApiError> {
        let pair = |signed: &Signature| {
            Ok((PublicKey(signed.public_key.0), cuttlefish_crypto::Signature(signed.signature.exactly("signature")?)))
        };
        let witness = ledger::Witness {
            signatures: self.signatures.iter().map(pair).collect::<Result<_, ApiError>>()?,
            policies: self.policies.iter().map(|bytes| bytes.decode("policies")).collect::<Result<_, _>>()?,
            proofs: self.proofs.iter().map(|bytes| bytes.decode("proofs")).collect::<Result<_, _>>()?,
        };
        witness.check().map_err(|error| ApiError::usage(format!("bad witness: {error}")))?;
        Ok(witness)
    }
}

impl SignedTransaction {
    pub fn parse(&self) -> Result<ledger::SignedTransaction, ApiError> {
        let transaction = Transaction::parse(&self.transaction)?;
        Ok(ledger::SignedTransaction { transaction, witness: self.witness.parse()? })
    }
}

impl From<&ledger::SignedTransaction> for SignedTransaction {
    fn from(ledger::SignedTransaction { transaction, witness }: &ledger::SignedTransaction) -> Self {
        let signatures = witness.signatures.iter();
        let witness = Witness {
            signatures: signatures
                .map(|(key, signature)| Signature { public_key: Id(key.0), signature: Hex(signature.0.into()) })
                .collect(),
            policies: witness.policies.iter().map(Hex::bcs).collect(),
            proofs: witness.proofs.iter().map(Hex::bcs).collect(),
        };
        Self { transaction: Hex(transaction.bytes().to_vec()), witness }
    }
}
