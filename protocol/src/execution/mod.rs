//! Execution: a pure, total function of a transaction and its input objects.
//! It sees no clock, no witness, and not which path ran it.

mod commands;
mod contract;
mod fees;
mod meter;
mod output;
mod workspace;

#[doc(hidden)]
pub use contract::guard;
pub use contract::{Measure, ModuleError, ModuleFault, Trap, check_module};
pub use fees::{UNLOCK_FEE, minimum_fee};
pub use output::Output;

use crate::{
    Abort, Amount, Contents, Effects, Entry, Input, NoOp, Object, ObjectData, ObjectId, Owner, Status, Transaction,
    TxDigest,
};
use serde::{Deserialize, Serialize};
use workspace::Workspace;

/// Anything that changes objects.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Action {
    User(Transaction),
    NoOp(NoOp),
}

/// An input is absent, or is not what the action declares.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("object {0} is not as the transaction names it")]
pub struct UnfitInput(pub ObjectId);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Execution {
    pub action: Action,
    pub effects: Effects,
    /// The objects behind `effects.consumed`.
    pub consumed: Vec<Object>,
    /// The objects behind `effects.written`.
    pub written: Vec<Object>,
}

impl Execution {
    pub fn entry(&self) -> Entry {
        Entry::Transaction { action: self.action.clone(), effects: self.effects.clone() }
    }
}

impl Action {
    pub fn digest(&self) -> TxDigest {
        match self {
            Self::User(transaction) => transaction.digest(),
            Self::NoOp(no_op) => no_op.digest(),
        }
    }

    /// Runs on the objects that `find` gives for each input.
    pub fn execute(&self, mut find: impl FnMut(&Input) -> Option<Object>) -> Result<Execution, UnfitInput> {
        let load = |input: Input| find(&input).filter(|object| input.is(object)).ok_or(UnfitInput(input.id()));
        Ok(match self {
            Self::User(transaction) => {
                run_transaction(transaction, transaction.inputs.iter().copied().map(load).collect::<Result<_, _>>()?)
            }
            Self::NoOp(no_op) => {
                run_no_op(no_op, no_op.keys.iter().copied().map(Input::Owned).map(load).collect::<Result<_, _>>()?)
            }
        })
    }
}

impl Input {
    /// Whether `object` is the one named, and of the kind declared.
    pub fn is(&self, object: &Object) -> bool {
        match (*self, object.owner) {
            (Self::Owned(named), Owner::Policy(_)) | (Self::Frozen(named), Owner::Frozen) => {
                named == object.reference()
            }
            (Self::Shared { id, initial }, owner) => id == object.id && owner == Owner::Shared { initial },
            _ => false,
        }
    }

    /// The input that names `object` as it is now.
    pub fn naming(object: &Object) -> Self {
        match object.owner {
            Owner::Policy(_) => Self::Owned(object.reference()),
            Owner::Frozen => Self::Frozen(object.reference()),
            Owner::Shared { initial } => Self::Shared { id: object.id, initial },
        }
    }
}

fn run_transaction(transaction: &Transaction, inputs: Vec<Object>) -> Execution {
    let mut workspace = Workspace::new(transaction, &inputs);
    match run_commands(transaction, &mut workspace) {
        Ok(fee) => workspace.conclude(Status::Success, fee),
        Err((command, cause)) => {
            let mut untouched = Workspace::new(transaction, &inputs).without_shared();
            let fee = fees::total(transaction, untouched.written_bytes(), workspace.meter.extra_fee());
            let fee = untouched.withdraw_gas(fee.min(transaction.budget));
            untouched.conclude(Status::Aborted { command, cause }, fee)
        }
    }
}

fn run_commands(transaction: &Transaction, workspace: &mut Workspace) -> Result<Amount, (Option<u16>, Abort)> {
    if workspace.withdraw_gas(transaction.budget) < transaction.budget {
        return Err((None, Abort::GasUnfunded));
    }
    for (position, command) in (0..).zip(&transaction.commands) {
        commands::run(command, workspace).map_err(|cause| (Some(position), cause))?;
    }
    if let Some(id) = workspace.ownerless.first() {
        return Err((None, Abort::Ownerless(*id)));
    }
    workspace.check_sizes().map_err(|cause| (None, cause))?;
    let written_bytes = workspace.written_bytes();
    Output::WrittenBytes.allow(written_bytes).map_err(|cause| (None, cause))?;
    let fee = fees::total(transaction, written_bytes, workspace.meter.extra_fee());
    let unused = transaction.budget.checked_sub(fee).ok_or((None, Abort::OutOfGas { fee }))?;
    workspace.refund_gas(unused).map_err(|cause| (None, cause))?;
    Ok(fee)
}

fn run_no_op(no_op: &NoOp, keys: Vec<Object>) -> Execution {
    let (producer, mut fee) = (no_op.digest(), Amount::ZERO);
    let mut bump = |key: &Object| {
        let mut data = ObjectData { version: key.version.next(), producer, ..ObjectData::clone(key) };
        if let (true, Contents::Coin(balance)) = (key.id == no_op.gas, &mut data.contents) {
            fee = UNLOCK_FEE.min(*balance);
            *balance = balance.saturating_sub(fee);
        }
        Object::new(data)
    };
    let written: Vec<_> = keys.iter().map(&mut bump).collect();
    let effects = Effects {
        transaction: producer,
        status: Status::Success,
        fee,
        consumed: no_op.keys.clone(),
        written: written.iter().map(|object| (object.reference(), object.owner)).collect(),
        deleted: Vec::new(),
        events: Vec::new(),
    };
    Execution { action: Action::NoOp(no_op.clone()), effects, consumed: keys, written }
}
