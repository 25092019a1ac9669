//! What some 32 bytes name, for wallets that check an address before they pay it.

use super::OverlayIndex;
use crate::{
    View,
    store::schema::{EVENTS, HOLDINGS, OBJECTS, PLACES},
};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::{Address, EntryId, EventKey, ObjectId, TxDigest, UnlockDigest, wire::Named};

pub(super) fn of(view: &View, index: &OverlayIndex, addresses: &[Address]) -> Vec<Option<Named>> {
    let store = &*view.settled;
    let holds_something = |holder: Address| {
        let mut found = index.given_to(holder, None).next().is_some();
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
        } else if index.has_run(&digest) || PLACES.contains(store, &EntryId::Transaction(digest)) {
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
