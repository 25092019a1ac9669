use crate::{
    wire::{encode, Message, Request},
    Ledger, Outcome,
};
use cuttlefish_guest::{Address, Encode, Error, Id};

/// A call that is being put together. Give its objects and arguments in the order of the function's parameters.
#[must_use = "a call runs only with `succeeds`, `aborts`, `fails` or `run`"]
pub struct Call<'a> {
    ledger: &'a mut Ledger,
    caller: Address,
    cosigners: Vec<Message>,
    contract: Id,
    function: String,
    objects: Vec<Message>,
    arguments: Vec<Message>,
}

impl<'a> Call<'a> {
    pub(crate) fn new(ledger: &'a mut Ledger, caller: Address, function: &str) -> Self {
        let (contract, function) = (ledger.contract(), function.into());
        Self { ledger, caller, cosigners: Vec::new(), contract, function, objects: Vec::new(), arguments: Vec::new() }
    }

    /// Passes an object. If it has an owner, the call's signers must satisfy that.
    pub fn object(mut self, id: Id) -> Self {
        self.objects.push(Message::default().number(0).id(id));
        self
    }

    /// Passes a new coin from the caller's funds, which is deleted afterwards if the contract empties it.
    pub fn coin(mut self, amount: u64) -> Self {
        self.objects.push(Message::default().number(1).u64(amount));
        self
    }

    /// Give a number its type, as in `5_u64`.
    pub fn argument(self, value: impl Encode) -> Self {
        self.bytes(encode(&value))
    }

    /// Passes an argument as it is, such as the words of a `Text`.
    pub fn bytes(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.arguments.push(Message::default().bytes(bytes));
        self
    }

    /// Adds a signer besides the caller.
    pub fn signed_by(mut self, account: Address) -> Self {
        self.cosigners.push(Message::default().address(account));
        self
    }

    /// Calls a copy from [`Ledger::publish_copy`] instead.
    pub fn of(self, contract: Id) -> Self {
        Self { contract, ..self }
    }

    /// Runs it, whatever comes of it.
    #[track_caller]
    pub fn run(self) -> Outcome {
        let request = Message::new(Request::Call).address(self.caller).list(&self.cosigners).id(self.contract);
        let request = request.bytes(&self.function).list(&self.objects).list(&self.arguments);
        Outcome::read(&mut self.ledger.sandbox.ask(request))
    }

    /// Runs it, and fails the test with the cause unless it succeeds.
    #[track_caller]
    pub fn succeeds(self) -> Outcome {
        self.run().succeeds()
    }

    /// Runs it, and fails the test unless the contract aborts with the code of `error`.
    #[track_caller]
    pub fn aborts(self, error: Error) -> Outcome {
        self.run().aborts(error)
    }

    /// Runs it, and fails the test unless it is stopped or refused for a cause that has these words.
    #[track_caller]
    pub fn fails(self, words: &str) -> Outcome {
        self.run().fails(words)
    }
}
