//! Unsigned transactions and unlocks, and trial runs. Nothing here changes the ledger.

use super::{
    Reply,
    body::Body,
    recipients::{check_parents, check_recipients},
};
use crate::{
    error::ApiError,
    json::{Command, Decimal, Effects, Hex, Id, Object, Reference, Transaction},
    state::State,
};
use actix_web::web::{Data, Json};
use cuttlefish_client::wallet::{Intent, Keyring, Purse, Spender};
use cuttlefish_protocol::{
    self as ledger, Address, Amount, Invalid, ObjectId, UnlockRequestData,
    execution::Execution,
    limits::{MAX_COMMANDS, MAX_INPUTS, MAX_UNLOCK_KEYS},
};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use utoipa::ToSchema;

const DEFAULT_EPOCHS: u16 = 2;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TransactionRequest {
    /// Pays the fee.
    payer: Id,
    /// Each creates one coin, in this order and before any command runs.
    #[serde(default)]
    payments: Vec<Payment>,
    #[serde(default)]
    commands: Vec<Command>,
    /// Further inputs that no command names, such as the parent of one that does.
    #[serde(default)]
    inputs: Vec<Id>,
    /// The most that the fee may be. By default a trial run finds it.
    budget: Option<Decimal>,
    /// For how many more epochs it is valid, up to 65535. The default is 2.
    epochs: Option<u16>,
}

/// A new coin, taken from whichever coins of an account will do.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Payment {
    amount: Decimal,
    /// Without it the coin stays with `from`, for a command to use.
    to: Option<Id>,
    /// The default is the payer.
    from: Option<Id>,
    /// A regulated currency. The default is the native one.
    currency: Option<Id>,
}

/// What a transaction would do now.
#[derive(Serialize, ToSchema)]
pub struct Trial {
    transaction: Transaction,
    effects: Effects,
    /// The objects behind `effects.written`.
    written: Vec<Object>,
}

crate::json::nameable!(Trial: transaction, effects, written);

impl Trial {
    fn new(transaction: &ledger::Transaction, run: &Execution) -> Self {
        let written = run.written.iter().map(Into::into).collect();
        Self { transaction: transaction.into(), effects: (&run.effects).into(), written }
    }
}

impl TransactionRequest {
    fn recipients(&self) -> Vec<Address> {
        let paid = self.payments.iter().filter_map(|payment| payment.to);
        paid.chain(self.commands.iter().filter_map(Command::recipient)).map(|id| Address(id.0)).collect()
    }

    fn parents(&self) -> Vec<ObjectId> {
        let parent_in = |command: &Command| match command {
            Command::GiveToParent { parent, .. } => Some(ObjectId(parent.0)),
            _ => None,
        };
        let parents: BTreeSet<_> = self.commands.iter().filter_map(parent_in).collect();
        Vec::from_iter(parents)
    }

    fn intent(self) -> Result<Intent, ApiError> {
        let named = self.commands.iter().map(|command| match command {
            Command::Call { objects, .. } => objects.len(),
            _ => 0,
        });
        Invalid::unless_within("commands", self.payments.len() + self.commands.len(), MAX_COMMANDS)?;
        Invalid::unless_within("inputs", self.inputs.len() + named.sum::<usize>(), MAX_INPUTS)?;
        let mut intent = Intent::new(Address(self.payer.0));
        intent.budget = self.budget.map(|budget| Amount(budget.0));
        for Payment { amount, to, from, currency } in self.payments {
            let purse =
                Purse { holder: Address(from.unwrap_or(self.payer).0), currency: currency.map(|id| ObjectId(id.0)) };
            let object = intent.coin(purse, Amount(amount.0));
            if let Some(to) = to {
                intent = intent.then(ledger::Command::Transfer { object, to: Address(to.0) });
            }
        }
        for command in self.commands {
            let command = command.resolve(&mut intent)?;
            intent = intent.then(command);
        }
        for id in self.inputs {
            intent.object(ObjectId(id.0));
        }
        Ok(intent)
    }
}

/// Build an unsigned transaction.
///
/// It picks coins and finds the fee, and refuses one that would abort. Builds at one gateway get different coins, as far
/// as the account has them; after that, the coins of the oldest build are used again, and the two are rivals.
#[utoipa::path(post, path = "/v1/transactions/build", operation_id = "build_transaction", tag = "transactions",
    request_body = TransactionRequest, responses((status = 200, description = "Sign `transaction.digest`", body = Trial)))]
pub async fn transaction(state: Data<State>, request: Json<Body<TransactionRequest>>) -> Reply<Trial> {
    let epochs = request.epochs.unwrap_or(DEFAULT_EPOCHS).into();
    let (recipients, parents) = (request.recipients(), request.parents());
    let intent = request.into_inner().0.intent()?;
    check_recipients(&state, recipients).await?;
    check_parents(&state, parents).await?;
    let spender = Spender::new(state.links.client()?, Keyring::default()).with_reservations(state.reservations.clone());
    let plan = spender.plan(&intent, epochs).await?;
    Ok(Json(state.named(Trial::new(&plan.transaction, &plan.trial()?)).await))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Unsigned {
    /// The BCS of its `TransactionData`.
    transaction: Hex,
}

/// Run a transaction on the present objects. It needs no signature, and changes nothing.
#[utoipa::path(post, path = "/v1/transactions/dry-run", tag = "transactions", request_body = Unsigned,
    responses((status = 200, description = "What it would do, which may be to abort", body = Trial)))]
pub async fn dry_run(state: Data<State>, request: Json<Body<Unsigned>>) -> Reply<Trial> {
    let (transaction, client) = (Transaction::parse(&request.transaction)?, state.links.client()?);
    if transaction.chain != client.chain() {
        return Err(Invalid::WrongChain { ours: client.chain(), theirs: transaction.chain }.into());
    }
    Ok(Json(state.named(Trial::new(&transaction, &client.dry_run(&transaction).await?)).await))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UnlockRequest {
    /// Pays the fee: with one of the objects if that will do, or else with a coin that is unlocked with them.
    payer: Id,
    objects: Vec<Id>,
    /// The BCS of a transaction to run if no certified one has spent a key. Its owned inputs are unlocked too.
    replacement: Option<Hex>,
}

#[derive(Serialize, ToSchema)]
pub struct UnsignedUnlock {
    /// What the keys' owners sign. Work it out from `bcs` yourself, unless you trust the gateway.
    digest: Id,
    /// It holds in this epoch only.
    epoch: u64,
    keys: Vec<Reference>,
    gas: Id,
    bcs: Hex,
}

/// Build an unsigned unlock of the present versions of some objects.
#[utoipa::path(post, path = "/v1/unlocks/build", operation_id = "build_unlock", tag = "unlocks",
    request_body = UnlockRequest, responses((status = 200, description = "Sign `digest`", body = UnsignedUnlock)))]
pub async fn unlock(state: Data<State>, request: Json<Body<UnlockRequest>>) -> Reply<UnsignedUnlock> {
    let replacement = request.replacement.as_ref().map(Transaction::parse).transpose()?;
    let inputs = replacement.iter().flat_map(|replacement| replacement.owned_inputs()).map(|input| input.id);
    let mut ids: Vec<_> = request.objects.iter().map(|id| ObjectId(id.0)).chain(inputs).collect();
    ids.sort();
    ids.dedup();
    if ids.is_empty() {
        return Err(ApiError::usage("name at least one object, or a replacement"));
    }
    Invalid::unless_within("keys in an unlock", ids.len(), MAX_UNLOCK_KEYS)?;
    let spender = Spender::new(state.links.client()?, Keyring::default());
    let proposal = spender.propose_unlock(&ids, Address(request.payer.0), None).await?;
    let bare = proposal.unlock().ok_or(cuttlefish_client::Error::BadAnswer)?;
    let request = ledger::UnlockRequest::new(UnlockRequestData { replacement, ..UnlockRequestData::clone(bare) })?;
    Ok(Json(UnsignedUnlock {
        digest: Id(request.digest().0),
        epoch: request.epoch.0,
        keys: request.keys.iter().map(Into::into).collect(),
        gas: Id(request.gas.id.0),
        bcs: Hex::bcs(&request),
    }))
}
