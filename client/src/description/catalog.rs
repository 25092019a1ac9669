use super::{Description, Function, Named, Record, decode, named_words};
use crate::{
    Client,
    wallet::{bytes_words, contents_words},
};
use cuttlefish_protocol::{Address, Contents, Event, Object, ObjectId};
use futures_util::future::join_all;
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

/// The descriptions of some objects, by id. Nearly all objects have none, and one that is malformed counts as none.
#[derive(Debug, Clone, Default)]
pub struct Catalog(pub BTreeMap<ObjectId, Option<Arc<Description>>>);

impl Catalog {
    /// The most modules that are read in order to show one thing.
    pub const MAX_FETCHED: usize = 32;

    pub fn of<'a>(objects: impl IntoIterator<Item = &'a Object>) -> Self {
        let describe = |object: &Object| match &object.contents {
            Contents::Module(code) => Description::of(code).ok().flatten().map(Arc::new),
            _ => None,
        };
        Self(objects.into_iter().map(|object| (object.id, describe(object))).collect())
    }

    /// Leaves out what it cannot read: the bytes can be shown without their names.
    pub async fn fetch(client: &Client, ids: impl IntoIterator<Item = ObjectId>) -> Self {
        let ids: BTreeSet<_> = ids.into_iter().collect();
        let objects = join_all(ids.into_iter().take(Self::MAX_FETCHED).map(|id| client.object(id))).await;
        Self::of(objects.iter().flatten().flatten())
    }

    /// Fetches the modules that define these objects.
    pub async fn fetch_for(client: &Client, objects: &[Object]) -> Self {
        let module = |object: &Object| match &object.contents {
            Contents::Typed(typed) => Some(typed.module),
            _ => None,
        };
        Self::fetch(client, objects.iter().filter_map(module).collect::<Vec<_>>()).await
    }

    pub fn function(&self, module: ObjectId, name: &str) -> Option<&Function> {
        self.get(module)?.function(name)
    }

    pub fn object_fields(&self, module: ObjectId, type_name: &str, data: &[u8]) -> Option<Vec<Named>> {
        fields(&self.get(module)?.types, type_name, data)
    }

    pub fn event_fields(&self, emitter: ObjectId, topic: &str, payload: &[u8]) -> Option<Vec<Named>> {
        fields(&self.get(emitter)?.events, topic, payload)
    }

    /// As [`contents_words`], with a contract's data as named fields.
    pub fn contents_words(&self, contents: &Contents, name: &dyn Fn(Address) -> String) -> String {
        if let Contents::Typed(typed) = contents
            && let Some(fields) = self.object_fields(typed.module, &typed.name, &typed.data)
        {
            let (type_name, fields) = (bytes_words(typed.name.as_bytes()), named_words(&fields, name));
            return format!("{type_name} of contract {}, holding {} and {fields}", typed.module, typed.balance);
        }
        contents_words(contents)
    }

    pub fn payload_words(&self, event: &Event, name: &dyn Fn(Address) -> String) -> String {
        match self.event_fields(event.emitter, &event.topic, &event.payload) {
            Some(fields) => named_words(&fields, name),
            None => bytes_words(&event.payload),
        }
    }

    fn get(&self, module: ObjectId) -> Option<&Description> {
        self.0.get(&module)?.as_deref()
    }
}

fn fields(records: &[Record], name: &str, bytes: &[u8]) -> Option<Vec<Named>> {
    decode(&records.iter().find(|record| record.name == name)?.fields, bytes)
}
