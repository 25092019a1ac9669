//! Contracts' events and objects, with the names that their modules give to the fields.

use super::book::Book;
use cuttlefish_client::{
    description::{Catalog, Named},
    wallet::bytes_words,
};
use cuttlefish_protocol::{Contents, Event};
use serde_json::{Value, json};

/// A line for each event, each after a line end.
pub fn event_lines(catalog: &Catalog, book: &Book, events: &[Event]) -> String {
    let line = |event: &Event| {
        let payload = catalog.payload_words(event, &|address| book.name(address));
        format!("\nevent {}: {payload}", bytes_words(event.topic.as_bytes()))
    };
    events.iter().map(line).collect()
}

/// `report` lists these events.
pub fn add_event_fields(report: &mut Value, catalog: &Catalog, events: &[Event]) {
    let listed = report.get_mut("events").and_then(Value::as_array_mut).into_iter().flatten();
    for (json, event) in listed.zip(events) {
        add_fields(json, catalog.event_fields(event.emitter, &event.topic, &event.payload));
    }
}

pub fn add_object_fields(json: &mut Value, catalog: &Catalog, contents: &Contents) {
    if let Contents::Typed(typed) = contents {
        add_fields(json, catalog.object_fields(typed.module, &typed.name, &typed.data));
    }
}

fn add_fields(json: &mut Value, fields: Option<Vec<Named>>) {
    let field = |field: &Named| {
        let (kind, value) = field.value.type_and_text();
        json!({"name": field.name, "type": kind, "value": value})
    };
    if let Some(fields) = fields {
        json["fields"] = fields.iter().map(field).collect();
    }
}
