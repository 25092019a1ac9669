//! Finds the descriptions that a reply needs. A module never changes, so what is known of one stays true.

use crate::{
    json::{Nameable, Namer},
    state::State,
};
use cuttlefish_client::description::Catalog;
use parking_lot::Mutex;
use std::sync::Arc;

const REMEMBERED_MODULES: usize = 128;

#[derive(Default)]
pub struct Modules(Mutex<Arc<Catalog>>);

impl State {
    /// Adds `fields` to contracts' values. It never fails: a value whose module cannot be read stays as bytes.
    pub async fn named<T: Nameable>(&self, mut reply: T) -> T {
        let known = self.modules.0.lock().clone();
        let mut namer = Namer::new(&known);
        reply.name_fields(&mut namer);
        if namer.wanted.is_empty() {
            return reply;
        }
        let Ok(client) = self.links.client() else { return reply };
        let fetched = Catalog::fetch(&client, namer.wanted).await;
        let mut both = Catalog::clone(&known);
        both.0.extend(fetched.0.clone());
        reply.name_fields(&mut Namer::new(&both));
        *self.modules.0.lock() = Arc::new(if both.0.len() <= REMEMBERED_MODULES { both } else { fetched });
        reply
    }
}
