//! What the live objects show of a transaction that validators can say nothing about.
//!
//! History is pruned, but each object names the transaction that wrote it, and versions only grow.

use super::{InFlight, WalletError, fate::Fate, session::Session};
use crate::Path;
use cuttlefish_protocol::{Object, ObjectId, execution::Execution};

/// Recipients spend their coins, so a few are looked at.
const NEW_OBJECTS_READ: usize = 32;

pub(super) struct Evidence {
    pub fate: Option<Fate>,
    /// The owned inputs that are still as the transaction names them.
    pub unspent: Vec<Object>,
}

impl Session<'_> {
    pub async fn examine(&self, entry: &InFlight) -> Result<Evidence, WalletError> {
        let transaction = &entry.signed.transaction;
        // Decided before the reads, which must begin after the transaction's last chance.
        let has_lapsed = self.has_lapsed(entry);
        // With a shared input, nothing here can say what a run would have written.
        let run = entry.rehearsal().filter(|_| !transaction.has_shared_inputs());
        let created = run.iter().flat_map(|run| run.effects.created()).take(NEW_OBJECTS_READ);
        let ids: Vec<ObjectId> =
            transaction.owned_inputs().chain(created.map(|(new, _)| new)).map(|key| key.id).collect();
        let mut live = Vec::new();
        for some in ids.chunks(NEW_OBJECTS_READ) {
            live.extend(self.client.objects(some.to_vec()).await?.into_iter().flatten());
        }

        let unspent: Vec<_> = live.iter().filter(|object| transaction.consumes(&object.reference())).cloned().collect();
        let fate = match run {
            Some(run) if live.iter().any(|object| shows_run(object, &run)) => {
                Some(Fate::RanUnseen(self.done(entry, run.effects, Path::Consensus, None)))
            }
            _ if has_lapsed && !unspent.is_empty() => Some(Fate::Dead(None)),
            Some(run) => live.iter().find_map(|object| shows_death(object, &run)),
            None => None,
        };
        Ok(Evidence { fate, unspent })
    }

    /// Whether it has expired, and any read now shows all that ran before. Validators that have just joined may lag.
    fn has_lapsed(&self, entry: &InFlight) -> bool {
        let (committees, last) = (self.client.committees(), entry.signed.transaction.last_epoch);
        let current = committees.current();
        last < current.epoch() && committees.of(last).is_some_and(|then| then.roster() == current.roster())
    }
}

/// The object is one that the run wrote, or a later version of one that it created.
fn shows_run(object: &Object, run: &Execution) -> bool {
    run.written.contains(object) || run.effects.created().any(|(new, _)| new.id == object.id)
}

/// The object is a newer version of an input, and could not be that if the run had happened.
fn shows_death(object: &Object, run: &Execution) -> Option<Fate> {
    let key = run.effects.consumed.iter().find(|key| key.id == object.id && key.version < object.version)?;
    let could_follow = run.effects.output(&object.id).is_some_and(|output| output.version < object.version);
    (!could_follow).then_some(Fate::Dead(Some((*key, object.producer))))
}
