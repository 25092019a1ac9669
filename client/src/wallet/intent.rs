use cuttlefish_crypto::Digest;
use cuttlefish_protocol::{Address, Amount, Argument, Command, ObjectId};
use serde::Serialize;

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
    /// Drawn afresh for each transaction.
    pub(super) nonce: u64,
    pub(super) objects: Vec<ObjectId>,
    pub(super) withdrawals: Vec<(Purse, Amount)>,
    pub(super) commands: Vec<Command>,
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
        Self { payer, budget: None, send_if_aborting: false, nonce: 0, objects, withdrawals, commands }
    }

    pub fn pay(mut self, from: Purse, to: Address, amount: Amount) -> Self {
        let object = self.coin(from, amount);
        self.then(Command::Transfer { object, to })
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
        Digest::of("intent", &(self.payer, &self.objects, &self.withdrawals, &self.commands))
    }
}

/// A position that does not fit belongs to a transaction that is refused for its size.
pub(super) fn position_of(position: usize) -> u16 {
    u16::try_from(position).unwrap_or(u16::MAX)
}
