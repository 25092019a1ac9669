//! Contracts' values, with the names that their modules give to the fields.

use super::Id;
use cuttlefish_client::description::{self, Catalog, Named};
use cuttlefish_protocol::ObjectId;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use utoipa::ToSchema;

/// A few bytes can stand for many fields with long names, so the bytes of a page do not bound these.
const FIELDS_IN_A_REPLY: usize = 16_384;

/// One part of a call, an object's data or an event's payload. Its name is only the word of the contract's author.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Field {
    name: String,
    /// `bool`, `number`, `address`, `id`, `text`, `bytes` in hex, or `created` for the number of an object that the
    /// same transaction creates.
    r#type: String,
    value: String,
}

/// What a module says of itself. It is only its author's word.
#[derive(Serialize, ToSchema)]
pub struct Description {
    functions: Vec<Declaration>,
    types: Vec<Declaration>,
    /// By topic.
    events: Vec<Declaration>,
}

/// A function, an object type or an event.
#[derive(Serialize, ToSchema)]
struct Declaration {
    name: String,
    doc: String,
    fields: Vec<FieldType>,
}

#[derive(Serialize, ToSchema)]
struct FieldType {
    name: String,
    /// `bool`, `u8` to `u64`, `address`, `id`, `bytes(N)`, `text(N)` or `opaque`. For a function's object, `object`,
    /// `coin` or `object(TYPE)`.
    r#type: String,
}

/// A part of a reply that may hold contracts' values.
pub trait Nameable {
    fn name_fields(&mut self, namer: &mut Namer);
}

/// Names what its catalog can, and notes the modules that the catalog lacks.
pub struct Namer<'a> {
    catalog: &'a Catalog,
    room: usize,
    pub wanted: BTreeSet<ObjectId>,
}

impl<'a> Namer<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        Self { catalog, room: FIELDS_IN_A_REPLY, wanted: BTreeSet::new() }
    }

    pub fn fields(
        &mut self,
        module: Id,
        decode: impl FnOnce(&Catalog, ObjectId) -> Option<Vec<Named>>,
    ) -> Option<Vec<Field>> {
        let module = ObjectId(module.0);
        if self.room == 0 {
            return None;
        }
        if !self.catalog.0.contains_key(&module) {
            self.wanted.insert(module);
        }
        let named = decode(self.catalog, module)?;
        self.room = self.room.saturating_sub(named.len());
        let field = |Named { name, value }| {
            let (kind, value) = value.type_and_text();
            Field { name, r#type: kind.into(), value }
        };
        Some(named.into_iter().map(field).collect())
    }
}

impl<T: Nameable> Nameable for Vec<T> {
    fn name_fields(&mut self, namer: &mut Namer) {
        for item in self {
            item.name_fields(namer);
        }
    }
}

impl<T: Nameable> Nameable for Option<T> {
    fn name_fields(&mut self, namer: &mut Namer) {
        if let Some(item) = self {
            item.name_fields(namer);
        }
    }
}

/// Implements [`Nameable`] for a struct, given those of its fields that are.
macro_rules! nameable {
    ($type:ty: $($field:ident),+) => {
        impl $crate::json::Nameable for $type {
            fn name_fields(&mut self, namer: &mut $crate::json::Namer) {
                $($crate::json::Nameable::name_fields(&mut self.$field, namer);)+
            }
        }
    };
}
pub(crate) use nameable;

impl Description {
    pub fn of(code: &[u8]) -> Option<Self> {
        let description::Description { functions, types, events } = description::Description::of(code).ok()??;
        let declare = |name: &str, doc: &str, signature: Vec<(&str, String)>| {
            let fields = signature.into_iter().map(|(name, kind)| FieldType { name: name.into(), r#type: kind });
            Declaration { name: name.into(), doc: doc.into(), fields: fields.collect() }
        };
        let [types, events] = [types, events]
            .map(|records| records.iter().map(|it| declare(&it.name, &it.doc, it.signature())).collect());
        let functions = functions.iter().map(|it| declare(&it.name, &it.doc, it.signature())).collect();
        Some(Self { functions, types, events })
    }
}

#[test]
fn the_fields_of_one_reply_are_bounded() {
    let fields: String = (0..64).map(|n| format!(" f{n}:text(0)")).collect();
    let description = description::Description::parse(&format!("event e\nfields{fields}")).unwrap();
    let catalog = Catalog([(ObjectId([1; 32]), Some(description.into()))].into());
    let mut namer = Namer::new(&catalog);

    let named = (0..1000).filter_map(|_| namer.fields(Id([1; 32]), |catalog, id| catalog.event_fields(id, "e", &[])));

    assert_eq!(named.flatten().count(), FIELDS_IN_A_REPLY);
}
