use super::Plan;
use cuttlefish_crypto::Digest;
use cuttlefish_protocol::{Address, Amount, Argument, Command, ObjectId, execution::Execution};
use serde::Serialize;
use std::collections::BTreeSet;

/// What somebody wants done, in terms that outlast any version of an object.
/// It can become several transactions in turn, of which at most one ever runs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Intent {
    /// Pays the fee.
    pub payer: Address,
    /// The most that the fee may be. By default it is worked out from a trial run.
    pub budget: Option<Amount>,
    /// Send it even if the trial run aborts.
    pub send_if_aborting: bool,
    /// An idempotency key of 1 to 256 bytes. However often the intent is run with it, one transaction runs, and each
    /// call gives that one's result. The same key with another intent is [`KeyReused`](super::WalletError::KeyReused).
    pub key: Option<String>,
    /// Drawn afresh for each transaction.
    pub(super) nonce: u64,
    pub(super) objects: Vec<ObjectId>,
    pub(super) withdrawals: Vec<(Purse, Amount)>,
    pub(super) commands: Vec<Command>,
    pub(super) sweep: Option<Sweep>,
}

/// Puts the coins of a purse together, after all that is withdrawn from it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Sweep {
    pub purse: Purse,
    /// Who gets the one coin that is left.
    pub to: Option<Address>,
    /// It takes no more than this many, the largest first.
    pub most: usize,
}

/// One account's coins of one currency.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Purse {
    pub holder: Address,
    /// The id of a regulated currency's capability; `None` for the native currency.
    pub currency: Option<ObjectId>,
}

impl Purse {
    pub fn native(holder: Address) -> Self {
        Self { holder, currency: None }
    }
}

impl Intent {
    pub fn new(payer: Address) -> Self {
        let (objects, withdrawals, commands) = Default::default();
        Self {
            payer,
            budget: None,
            send_if_aborting: false,
            key: None,
            nonce: 0,
            objects,
            withdrawals,
            commands,
            sweep: None,
        }
    }

    pub fn pay(mut self, from: Purse, to: Address, amount: Amount) -> Self {
        let object = self.coin(from, amount);
        self.then(Command::Transfer { object, to })
    }

    /// Pays all that is left in `from` after the fee. An intent has one of this and [`merge`](Self::merge).
    pub fn pay_all(self, from: Purse, to: Address) -> Self {
        Self { sweep: Some(Sweep { purse: from, to: Some(to), most: usize::MAX }), ..self }
    }

    /// Makes one coin of all the coins in `purse`.
    pub fn merge(self, purse: Purse) -> Self {
        Self { sweep: Some(Sweep { purse, to: None, most: usize::MAX }), ..self }
    }

    pub fn transfer(self, id: ObjectId, to: Address) -> Self {
        self.on(id, |object| Command::Transfer { object, to })
    }

    pub fn then(mut self, command: Command) -> Self {
        self.commands.push(command);
        self
    }

    /// Adds a command on one object.
    pub fn on(mut self, id: ObjectId, command: impl FnOnce(Argument) -> Command) -> Self {
        let object = self.object(id);
        self.then(command(object))
    }

    /// Names an object, at whatever version it has when the transaction is built.
    pub fn object(&mut self, id: ObjectId) -> Argument {
        let position = self.objects.iter().position(|named| *named == id).unwrap_or_else(|| {
            self.objects.push(id);
            self.objects.len() - 1
        });
        Argument::Input(position_of(position))
    }

    /// A new coin of exactly `amount`. These coins are the first objects that the transaction creates.
    pub fn coin(&mut self, from: Purse, amount: Amount) -> Argument {
        self.withdrawals.push((from, amount));
        Argument::Created(position_of(self.withdrawals.len() - 1))
    }

    /// Journals store it. If a release changed it, a command that is run again after the upgrade would pay twice.
    pub(super) fn digest(&self) -> Digest {
        let digest = Digest::of("intent", &(self.payer, &self.objects, &self.withdrawals, &self.commands));
        match self.sweep {
            Some(Sweep { purse, to, .. }) => Digest::of("sweeping-intent", &(digest, purse, to)),
            None => digest,
        }
    }

    /// The payer's native coins, and each purse that money is taken from.
    pub(super) fn purses(&self) -> BTreeSet<Purse> {
        let drawn_on = self.withdrawals.iter().map(|(purse, _)| *purse).chain(self.sweep.map(|sweep| sweep.purse));
        drawn_on.chain([Purse::native(self.payer)]).collect()
    }

    /// What `plan` pays by [`pay_all`](Self::pay_all).
    pub(super) fn swept_by(&self, plan: &Plan, trial: &Execution) -> Option<Amount> {
        self.sweep?.to?;
        // Only the deletion of emptied coins comes after it.
        let last = plan.transaction.commands.iter().rfind(|command| !matches!(command, Command::Delete { .. }))?;
        let Command::Transfer { object: Argument::Input(position), .. } = last else {
            return None;
        };
        let id = plan.inputs.get(usize::from(*position))?.id;
        trial.written.iter().find(|coin| coin.id == id).and_then(Purse::of).map(|(_, amount)| amount)
    }

    pub(super) fn withdrawn_from(&self, purse: Purse) -> Amount {
        let amounts = self.withdrawals.iter().filter(|(from, _)| *from == purse).map(|(_, amount)| *amount);
        amounts.fold(Amount::ZERO, Amount::saturating_add)
    }
}

/// A position that does not fit belongs to a transaction that is refused for its size.
pub(super) fn position_of(position: usize) -> u16 {
    u16::try_from(position).unwrap_or(u16::MAX)
}
