use super::{Trap, fees};
use crate::{
    Abort, Amount, TransactionData,
    limits::{FUEL_PER_GAS, MAX_FUEL},
};

/// Counts the work that the size of a transaction does not show, and stops it at the budget.
pub(super) struct Meter {
    budget: Amount,
    minimum_fee: Amount,
    charged: Amount,
    fuel: u64,
}

impl Meter {
    pub fn new(transaction: &TransactionData) -> Self {
        Self { budget: transaction.budget, minimum_fee: fees::minimum_fee(transaction), charged: Amount::ZERO, fuel: 0 }
    }

    pub fn extra_fee(&self) -> Amount {
        self.charged.saturating_add(Amount(self.fuel.div_ceil(FUEL_PER_GAS)))
    }

    /// Charges for costly work before it is done.
    pub fn charge(&mut self, amount: Amount) -> Result<(), Abort> {
        self.charged = self.charged.saturating_add(amount);
        let fee = self.minimum_fee.saturating_add(self.extra_fee());
        if fee > self.budget { Err(Abort::OutOfGas { fee }) } else { Ok(()) }
    }

    pub fn fuel_left(&self) -> u64 {
        let gas = self.budget.saturating_sub(self.minimum_fee).saturating_sub(self.charged);
        gas.0.saturating_mul(FUEL_PER_GAS).min(MAX_FUEL).saturating_sub(self.fuel)
    }

    pub fn burn(&mut self, fuel: u64) -> Result<(), Abort> {
        if fuel > self.fuel_left() {
            return Err(self.exhaust());
        }
        self.fuel += fuel;
        Ok(())
    }

    /// Burns all that is left, and says whether a larger budget would have bought more.
    pub fn exhaust(&mut self) -> Abort {
        self.fuel += self.fuel_left();
        match self.fuel {
            MAX_FUEL => Trap::OutOfFuel.into(),
            _ => Abort::OutOfGas { fee: self.budget.saturating_add(Amount(1)) },
        }
    }
}
