//! Requests that nobody authorised. The monitor is not told of them, so any lock, flag or vote for one is a violation.

use super::{
    Hostile,
    hostile::{bribe, send},
    plots::everyone,
    props::{owners, well_formed},
};
use crate::{cast::CAST, coverage::Mark, dice::Dice, environment::Environment};
use cuttlefish_crypto::{ChainId, Epoch, Signature};
use cuttlefish_protocol::{
    Certificate, Object, Quorum, SignedTransaction, SignedUnlock, Statement, Transaction, TransactionData,
    UnlockRequest, UnlockRequestData, Witness,
    policy::{Policy, Rule, Term},
    wire::{Request, RequestId},
};
use std::slice;

const OTHER_CHAIN: ChainId = ChainId([7; 32]);

impl Hostile {
    /// `own` is a coin that it can really sign for.
    pub(super) fn forge(&self, own: &Object, env: &mut Environment) {
        env.coverage.mark(Mark::ClientForgeries);
        let (committee, vault) = (env.monitor.ledger.committee().clone(), &self.props.vault);
        let dice = &mut env.dice;
        let theft = self.props.transaction(&[own.clone(), vault.clone()], dice);
        let theft = SignedTransaction { witness: forged_witness(own, theft.digest().0, dice), transaction: theft };
        let (chain, epoch, gas) = (committee.chain(), committee.epoch(), own.reference());
        let of_own = UnlockRequestData { chain, epoch, keys: vec![gas], gas, replacement: None };
        let of_vault = UnlockRequestData { keys: vec![gas, vault.reference()], ..of_own.clone() };
        // It makes a request differ from every authorised one.
        let unsigned = self.props.transaction(slice::from_ref(own), dice);

        let request = match dice.range(0..8) {
            0 | 1 => Request::Transaction(theft),
            2 => {
                let elsewhere = TransactionData { chain: OTHER_CHAIN, ..TransactionData::clone(&unsigned) };
                let transaction = well_formed(Transaction::new(elsewhere));
                Request::Transaction(SignedTransaction {
                    witness: own_witness(own, transaction.digest().0),
                    transaction,
                })
            }
            3 => unlock(of_vault, vec![theft], |digest| forged_witness(own, digest, dice)),
            4 => unlock(UnlockRequestData { chain: OTHER_CHAIN, ..of_own }, Vec::new(), |it| own_witness(own, it)),
            5 => unlock(UnlockRequestData { epoch: Epoch(epoch.0 + 1000), ..of_own }, Vec::new(), |it| {
                own_witness(own, it)
            }),
            6 => unlock(UnlockRequestData { replacement: Some(unsigned), ..of_own }, Vec::new(), |it| {
                own_witness(own, it)
            }),
            _ => {
                let votes = self.accomplices.votes(&Statement::Transaction(theft.transaction.digest()), &committee);
                let votes = Quorum::new([&votes[..]; 3].concat(), &committee);
                let request = Request::Certificate(Certificate { epoch, transaction: theft.transaction, votes });
                bribe(request.clone(), env);
                request
            }
        };
        send(RequestId::MAX, &request, everyone(env), env);
    }
}

fn unlock(
    data: UnlockRequestData,
    attached: Vec<SignedTransaction>,
    sign: impl FnOnce([u8; 32]) -> Witness,
) -> Request {
    let request = well_formed(UnlockRequest::new(data));
    let witness = sign(request.digest().0);
    Request::Unlock(Box::new(SignedUnlock { request, witness, replacement_witness: Witness::default(), attached }))
}

fn own_witness(own: &Object, digest: [u8; 32]) -> Witness {
    CAST.witness(&owners(slice::from_ref(own)), digest)
}

/// Good for its own coin, and one real signature short for the vault.
fn forged_witness(own: &Object, digest: [u8; 32], dice: &mut Dice) -> Witness {
    let mut witness = own_witness(own, digest);
    CAST.vault.sign(&mut witness, digest);
    let (terms, last) =
        (CAST.vault.policy().map(Policy::terms).unwrap_or_default(), witness.signatures.last().copied());
    match (dice.range(0..4), terms.last(), witness.policies.last_mut()) {
        (0, Some(Term::PublicKey(missing)), _) => witness.signatures.push((*missing, Signature([9; 64]))),
        (1, ..) => witness.signatures.extend(last),
        (2, _, Some(Policy::Branch { rule, .. })) => *rule = Rule::Threshold(1),
        _ => {}
    }
    witness
}
