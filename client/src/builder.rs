use bytes::Bytes;
use cuttlefish_crypto::{ChainId, Epoch, Roster};
use cuttlefish_protocol::{
    Address, Amount, Argument, Command, Contents, Input, Invalid, Object, ObjectData, ObjectId, Transaction,
    TransactionData,
    execution::{Action, Execution, UnfitInput, minimum_fee},
};

/// The largest fee that an estimate can find.
const TRIAL_BUDGET: Amount = Amount(1_000_000);

/// Runs a transaction on these objects as a validator would, without asking one. It checks no witness.
pub fn dry_run(transaction: &Transaction, objects: &[Object]) -> Result<Execution, UnfitInput> {
    Action::User(transaction.clone()).execute(|input| objects.iter().find(|object| object.id == input.id()).cloned())
}

/// Puts a transaction together from objects and commands.
///
/// ```
/// # use cuttlefish_crypto::ChainId;
/// # use cuttlefish_protocol::*;
/// use cuttlefish_client::{TransactionBuilder, dry_run};
/// # let (chain, alice, bob) = (ChainId([0; 32]), Address([1; 32]), Address([2; 32]));
/// # let coin = Object::new(ObjectData {
/// #     id: ObjectId([3; 32]), version: Version(1), owner: Owner::Policy(alice),
/// #     contents: Contents::Coin(Amount(100)), producer: TxDigest([0; 32]),
/// # });
///
/// let mut builder = TransactionBuilder::new(chain, &coin);
/// let part = builder.split(builder.gas(), Amount(30));
/// builder.transfer(part, bob);
/// let transaction = builder.build()?;
///
/// let run = dry_run(&transaction, &[coin])?;
/// assert_eq!(run.effects.fee, transaction.budget);
/// assert_eq!((run.written[1].holder(), run.written[1].coin()), (Some(bob), Some(Amount(30))));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct TransactionBuilder {
    chain: ChainId,
    /// The gas coin comes first.
    objects: Vec<Object>,
    commands: Vec<Command>,
    created: u16,
    budget: Option<Amount>,
    last_epoch: Epoch,
    nonce: u64,
}

impl TransactionBuilder {
    /// A transaction that `gas` pays for, and that never expires.
    pub fn new(chain: ChainId, gas: &Object) -> Self {
        let objects = vec![gas.clone()];
        Self { chain, objects, commands: Vec::new(), created: 0, budget: None, last_epoch: Epoch(u64::MAX), nonce: 0 }
    }

    pub fn gas(&self) -> Argument {
        Argument::Input(0)
    }

    /// Names an object as it is now: owned, frozen or shared. Naming it again gives the same argument.
    pub fn input(&mut self, object: &Object) -> Argument {
        let position = self.objects.iter().position(|known| known.id == object.id).unwrap_or_else(|| {
            self.objects.push(object.clone());
            self.objects.len() - 1
        });
        // `build` refuses long before the positions run out.
        Argument::Input(u16::try_from(position).unwrap_or(u16::MAX))
    }

    /// The inputs so far.
    pub fn objects(&self) -> &[Object] {
        &self.objects
    }

    /// The most that the fee may be. Without this, `build` estimates it.
    pub fn budget(&mut self, budget: Amount) -> &mut Self {
        self.budget = Some(budget);
        self
    }

    /// Validators vote for it in no later epoch.
    pub fn last_epoch(&mut self, epoch: Epoch) -> &mut Self {
        self.last_epoch = epoch;
        self
    }

    /// Tells this transaction from an equal one that a co-owner builds on the same objects. The default is 0.
    pub fn nonce(&mut self, nonce: u64) -> &mut Self {
        self.nonce = nonce;
        self
    }

    /// Adds a command that creates no object.
    pub fn command(&mut self, command: Command) -> &mut Self {
        self.commands.push(command);
        self
    }

    /// Adds a command that creates one object, and names that.
    pub fn create(&mut self, command: Command) -> Argument {
        let created = Argument::Created(self.created);
        self.command(command).created = self.created.saturating_add(1);
        created
    }

    pub fn transfer(&mut self, object: Argument, to: Address) -> &mut Self {
        self.command(Command::Transfer { object, to })
    }

    pub fn split(&mut self, coin: Argument, amount: Amount) -> Argument {
        self.create(Command::Split { coin, amount })
    }

    /// Splits `amount` off `coin` and gives it away.
    pub fn pay(&mut self, coin: Argument, amount: Amount, to: Address) -> Argument {
        let part = self.split(coin, amount);
        self.transfer(part, to);
        part
    }

    pub fn merge(&mut self, into: Argument, from: Argument) -> &mut Self {
        self.command(Command::Merge { into, from })
    }

    pub fn give_to_parent(&mut self, object: Argument, parent: ObjectId) -> &mut Self {
        self.command(Command::GiveToParent { object, parent })
    }

    pub fn create_data(&mut self, owner: Address, data: impl Into<Bytes>) -> Argument {
        self.create(Command::CreateData { owner, data: data.into() })
    }

    pub fn set_data(&mut self, object: Argument, data: impl Into<Bytes>) -> &mut Self {
        self.command(Command::SetData { object, data: data.into() })
    }

    pub fn create_counter(&mut self, owner: Address) -> Argument {
        self.create(Command::CreateCounter { owner })
    }

    pub fn increment(&mut self, counter: Argument) -> &mut Self {
        self.command(Command::Increment { counter })
    }

    pub fn delete(&mut self, object: Argument) -> &mut Self {
        self.command(Command::Delete { object })
    }

    pub fn freeze(&mut self, object: Argument) -> &mut Self {
        self.command(Command::Freeze { object })
    }

    pub fn share(&mut self, object: Argument) -> &mut Self {
        self.command(Command::Share { object })
    }

    pub fn emit(&mut self, emitter: Argument, topic: impl Into<String>, payload: impl Into<Bytes>) -> &mut Self {
        self.command(Command::Emit { emitter, topic: topic.into(), payload: payload.into() })
    }

    /// Gives the new currency's capability.
    pub fn create_currency(&mut self, issuer: Address, name: impl Into<String>) -> Argument {
        self.create(Command::CreateCurrency { issuer, name: name.into() })
    }

    pub fn mint(&mut self, capability: Argument, amount: Amount, to: Address) -> Argument {
        self.create(Command::Mint { capability, amount, to })
    }

    pub fn set_blocked(&mut self, capability: Argument, coin: Argument, blocked: bool) -> &mut Self {
        self.command(Command::SetBlocked { capability, coin, blocked })
    }

    pub fn set_committee(&mut self, object: Argument, roster: Roster) -> &mut Self {
        self.command(Command::SetCommittee { object, roster })
    }

    /// The fee that the commands cost on the inputs as they are, whether or not the gas coin can cover it.
    pub fn estimate_fee(&self) -> Result<Amount, Invalid> {
        let mut objects = self.objects.clone();
        if let Some(balance) = objects[0].coin() {
            let contents = Contents::Coin(balance.saturating_add(TRIAL_BUDGET));
            objects[0] = Object::new(ObjectData { contents, ..ObjectData::clone(&objects[0]) });
        }
        let trial = self.seal(&objects, TRIAL_BUDGET)?;
        let run = dry_run(&trial, &objects).map_err(|unfit| Invalid::Malformed(unfit.to_string()))?;
        Ok(run.effects.fee.max(minimum_fee(&trial)))
    }

    /// Unless one was set, the budget is the estimated fee, doubled if a shared input could change meanwhile.
    pub fn build(&self) -> Result<Transaction, Invalid> {
        let budget = match self.budget {
            Some(budget) => budget,
            None if self.objects.iter().all(|object| Input::naming(object).reference().is_some()) => {
                self.estimate_fee()?
            }
            None => self.estimate_fee().map(|fee| fee.saturating_add(fee))?,
        };
        self.seal(&self.objects, budget)
    }

    fn seal(&self, objects: &[Object], budget: Amount) -> Result<Transaction, Invalid> {
        Transaction::new(TransactionData {
            chain: self.chain,
            inputs: objects.iter().map(Input::naming).collect(),
            gas: 0,
            budget,
            last_epoch: self.last_epoch,
            nonce: self.nonce,
            commands: self.commands.clone(),
        })
    }
}
