use crate::{Invalid, Quorum, Statement, Transaction, TxDigest};
use cuttlefish_crypto::{Committee, Epoch, Verifier};
use serde::{Deserialize, Serialize};
use std::ops::Deref;

/// A transaction that a quorum voted for. It needs no witness: the votes say that there was one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate {
    pub epoch: Epoch,
    pub transaction: Transaction,
    pub votes: Quorum,
}

impl Certificate {
    pub fn digest(&self) -> TxDigest {
        self.transaction.digest()
    }

    pub fn verify(self, committee: &Committee, verifier: &Verifier) -> Result<Verified<Self>, Invalid> {
        self.check(committee, verifier)?;
        Ok(Verified(self))
    }

    pub(crate) fn check(&self, committee: &Committee, verifier: &Verifier) -> Result<(), Invalid> {
        Invalid::unless_for(committee, self.transaction.chain, self.epoch)?;
        self.votes.verify(&Statement::Transaction(self.digest()), committee, verifier)
    }
}

/// A certificate that holds for the committee of the epoch that it names. Only `verify` makes one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Verified<T>(pub(crate) T);

impl<T> Verified<T> {
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T> Deref for Verified<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
