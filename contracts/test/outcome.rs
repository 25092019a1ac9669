use crate::wire::{decode, Reply};
use cuttlefish_guest::{Error, Event, Id};

/// What became of a transaction.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Outcome {
    /// What the caller paid. One that aborts pays too, and one that validators would refuse does not.
    pub fee: u64,
    /// Why it aborted or was refused. For a panic, its message and place.
    pub failure: Option<String>,
    /// The code with which the contract aborted.
    pub code: Option<u32>,
    /// In the order of their creation.
    pub new_objects: Vec<Id>,
    /// The topic and payload of each event.
    pub emitted: Vec<(String, Vec<u8>)>,
}

impl Outcome {
    pub(crate) fn read(reply: &mut Reply) -> Self {
        Self {
            fee: reply.integer(),
            failure: reply.option(Reply::text),
            code: reply.option(Reply::integer),
            new_objects: reply.list(Reply::id),
            emitted: reply.list(|reply| (reply.text(), reply.bytes())),
        }
    }

    /// Fails the test with the cause unless it succeeded.
    #[track_caller]
    pub fn succeeds(self) -> Self {
        assert!(self.failure.is_none(), "{}", self.words());
        self
    }

    /// Fails the test unless the contract aborted with the code of `error`.
    #[track_caller]
    pub fn aborts(self, error: Error) -> Self {
        assert!(
            self.code == Some(error.0),
            "expected an abort with code {} ({}), but {}",
            error.0,
            error.1,
            self.words()
        );
        self
    }

    /// Fails the test unless it was stopped or refused for a cause that has these words.
    #[track_caller]
    pub fn fails(self, words: &str) -> Self {
        let has_them = matches!(&self.failure, Some(cause) if cause.contains(words));
        assert!(has_them, "expected a failure that says {words:?}, but {}", self.words());
        self
    }

    /// The new objects, of which there must be `N`: `let [jar] = outcome.created();`
    #[track_caller]
    pub fn created<const N: usize>(&self) -> [Id; N] {
        match self.new_objects.as_slice().try_into() {
            Ok(ids) => ids,
            Err(_) => panic!("expected {N} new objects, but there are {}; {}", self.new_objects.len(), self.words()),
        }
    }

    /// The events of one type.
    pub fn events<E: Event>(&self) -> Vec<E> {
        self.emitted.iter().filter(|(topic, _)| topic == E::TOPIC).map(|(_, payload)| decode(payload)).collect()
    }

    fn words(&self) -> &str {
        self.failure.as_deref().unwrap_or("the transaction succeeded")
    }
}
