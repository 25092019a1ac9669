//! The planted bugs that take more than a line.

use super::Executor;
use cuttlefish_protocol::{
    Input, Transaction, TransactionData, UnlockRequest,
    execution::{Action, Execution},
    planted::Fault,
};

impl Executor {
    /// Runs a dead carried transaction on whatever its inputs have become.
    pub(super) fn run_on_one_key(&mut self, carried: &Transaction, request: &UnlockRequest) -> Option<Execution> {
        let keys_are_live = Fault::CheckOneKey.is_planted() && request.keys.iter().all(|key| self.ledger.is_live(key));
        self.spent_input(carried).filter(|_| keys_are_live)?;
        let current = carried.inputs.iter().map(|input| Some(Input::naming(&self.ledger.object(&input.id())?)));
        let data = TransactionData { inputs: current.collect::<Option<_>>()?, ..TransactionData::clone(carried) };
        let mut execution = self.ledger.execute(&Action::User(Transaction::new(data).ok()?)).ok()?;
        (execution.action, execution.effects.transaction) = (Action::User(carried.clone()), carried.digest());
        Some(execution)
    }
}
