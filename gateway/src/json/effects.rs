use super::{Decimal, Field, Hex, Id, Nameable, Namer, Proof, Reference, nameable, object::Owner};
use cuttlefish_protocol as ledger;
use serde::Serialize;
use utoipa::ToSchema;

/// An aborted transaction is final too: it paid its fee, and its owned inputs have new versions.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Success,
    Aborted,
}

/// Whether validators ran a transaction at once or in consensus order. They say so, but do not sign it, and say
/// `consensus` of any that is sent again after it has settled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Path {
    Fast,
    Consensus,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Abort {
    /// The position of the command that failed, if one did.
    command: Option<u16>,
    message: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Written {
    id: Id,
    version: u64,
    digest: Id,
    owner: Owner,
    created: bool,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Event {
    /// What policies and proofs name it by.
    key: Id,
    emitter: Id,
    topic: String,
    payload: Hex,
    /// What `payload` means, if its contract describes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    fields: Option<Vec<Field>>,
}

/// What a transaction did.
#[derive(Debug, Serialize, ToSchema)]
pub struct Effects {
    transaction: Id,
    status: Status,
    abort: Option<Abort>,
    fee: Decimal,
    /// The owned and shared inputs that it replaced or deleted.
    consumed: Vec<Reference>,
    /// Inputs first, then new objects in the order of their creation.
    written: Vec<Written>,
    deleted: Vec<Id>,
    events: Vec<Event>,
    /// What proofs are about: the hash of `bcs`.
    digest: Id,
    bcs: Hex,
}

/// A transaction that can never be undone.
#[derive(Debug, Serialize, ToSchema)]
pub struct Finalized {
    digest: Id,
    status: Status,
    path: Path,
    effects: Effects,
    proof: Proof,
}

impl From<&ledger::Status> for Status {
    fn from(status: &ledger::Status) -> Self {
        if *status == ledger::Status::Success { Self::Success } else { Self::Aborted }
    }
}

impl From<cuttlefish_client::Path> for Path {
    fn from(path: cuttlefish_client::Path) -> Self {
        match path {
            cuttlefish_client::Path::Fast => Self::Fast,
            cuttlefish_client::Path::Consensus => Self::Consensus,
        }
    }
}

impl From<&ledger::Event> for Event {
    fn from(event: &ledger::Event) -> Self {
        let (key, emitter) = (Id(event.key().0), Id(event.emitter.0));
        Self { key, emitter, topic: event.topic.clone(), payload: Hex(event.payload.to_vec()), fields: None }
    }
}

impl From<&ledger::Effects> for Effects {
    fn from(effects: &ledger::Effects) -> Self {
        let kept = effects.written.len() - effects.created().count();
        let written = effects.written.iter().enumerate().map(|(position, (reference, owner))| {
            let Reference { id, version, digest } = reference.into();
            Written { id, version, digest, owner: (*owner).into(), created: position >= kept }
        });
        Self {
            transaction: Id(effects.transaction.0),
            status: (&effects.status).into(),
            abort: match &effects.status {
                ledger::Status::Success => None,
                ledger::Status::Aborted { command, cause } => {
                    Some(Abort { command: *command, message: cause.to_string() })
                }
            },
            fee: effects.fee.into(),
            consumed: effects.consumed.iter().map(Into::into).collect(),
            written: written.collect(),
            deleted: effects.deleted.iter().map(|(id, _)| Id(id.0)).collect(),
            events: effects.events.iter().map(Into::into).collect(),
            digest: Id(effects.digest().0),
            bcs: Hex::bcs(effects),
        }
    }
}

impl From<&cuttlefish_client::Finalized> for Finalized {
    fn from(finalized: &cuttlefish_client::Finalized) -> Self {
        Self {
            digest: Id(finalized.effects.transaction.0),
            status: (&finalized.effects.status).into(),
            path: finalized.path.into(),
            effects: (&finalized.effects).into(),
            proof: (&finalized.proof).into(),
        }
    }
}

impl Nameable for Event {
    fn name_fields(&mut self, namer: &mut Namer) {
        self.fields = namer.fields(self.emitter, |catalog, it| catalog.event_fields(it, &self.topic, &self.payload.0));
    }
}

impl Nameable for Effects {
    fn name_fields(&mut self, namer: &mut Namer) {
        // An emitter that the transaction changed is no module, and need not be fetched.
        for event in &mut self.events {
            if !self.consumed.iter().any(|input| input.id == event.emitter) {
                event.name_fields(namer);
            }
        }
    }
}

nameable!(Finalized: effects);
