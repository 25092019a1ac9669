//! What some 32 bytes name, for wallets that check an address before they pay it.

use crate::{
    View,
    store::schema::{EVENTS, HOLDINGS, OBJECTS, PLACES},
};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::{Address, EntryId, EventKey, ObjectId, TxDigest, UnlockDigest, wire::Named};
use std::collections::HashSet;

pub(super) fn of(view: &View, addresses: &[Address]) -> Vec<Option<Named>> {
    let store = &*view.settled;
    // Every transaction writes its gas coin, so the outputs name all that have not settled.
    let (mut unsettled, mut new_holders) = (HashSet::new(), HashSet::new());
    for object in view.overlay.outputs() {
        unsettled.insert(object.producer);
        new_holders.extend(object.holder());
    }
    let holds_something = |holder: Address| {
        let mut found = new_holders.contains(&holder);
        HOLDINGS.scan(store, &holder, &[], |_, ()| {
            found = true;
            false
        });
        found
    };
    let named = |&address: &Address| {
        let (Address(bytes), id, digest) = (address, ObjectId(address.0), TxDigest(address.0));
        if view.overlay.last_output(id).is_some() || OBJECTS.contains(store, &id) {
            Some(Named::Object)
        } else if unsettled.contains(&digest) || PLACES.contains(store, &EntryId::Transaction(digest)) {
            Some(Named::Transaction)
        } else if PLACES.contains(store, &EntryId::Unlock(UnlockDigest(bytes))) {
            Some(Named::Unlock)
        } else if EVENTS.contains(store, &EventKey(bytes)) {
            Some(Named::Event)
        } else if holds_something(Address::of_key(PublicKey(bytes))) {
            Some(Named::Key)
        } else {
            None
        }
    };
    addresses.iter().map(named).collect()
}
