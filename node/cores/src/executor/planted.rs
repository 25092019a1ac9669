//! The planted bugs that take more than a line.

use super::Executor;
use cuttlefish_protocol::{
    Input, Transaction, TransactionData, UnlockRequest,
    execution::{Action, Execution},
};

impl Executor {
    /// Runs a dead carried transaction on whatever its inputs have become, if the unlock's keys are live.
    pub(super) fn run_on_one_key(&mut self, carried: &Transaction, request: &UnlockRequest) {
        if self.ledger.are_live(&request.keys)
            && self.spent_input(carried).is_some()
            && let Some(execution) = self.execute_on_current_objects(carried)
        {
            self.settle(&execution);
        }
    }

    fn execute_on_current_objects(&mut self, carried: &Transaction) -> Option<Execution> {
        let current = carried.inputs.iter().map(|input| Some(Input::naming(&self.ledger.object(&input.id())?)));
        let data = TransactionData { inputs: current.collect::<Option<_>>()?, ..TransactionData::clone(carried) };
        let mut execution = self.ledger.execute(&Action::User(Transaction::new(data).ok()?)).ok()?;
        execution.action = Action::User(carried.clone());
        execution.effects.transaction = carried.digest();
        Some(execution)
    }
}
