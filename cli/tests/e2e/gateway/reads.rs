use super::*;
use std::io::{BufRead, BufReader};

fn column<'a>(items: &'a [Value], pointer: &str) -> Vec<&'a Value> {
    items.iter().map(|item| item.pointer(pointer).unwrap()).collect()
}

#[test]
fn every_list_is_the_same_whatever_the_size_of_its_pages() {
    let net = Net::up("--validators 1");
    let (api, key, alice, coin) = (Api::of(&net), net.key("alice"), net.address("alice"), net.coins("alice")[0].id);
    let emit = |topic: &str| json!({"type": "emit", "emitter": coin, "topic": topic, "payload": "00"});
    let request = json!({"payments": [{"amount": "1"}], "commands": [emit("a"), emit("b"), emit("a")]});
    let mut digests: Vec<_> =
        (0..5).map(|_| api.post("transactions", &api.signed(&key, request.clone()))["digest"].take()).collect();
    digests.reverse();
    net.await_checkpointed(digests.iter().map(|digest| text(digest).parse().unwrap()));

    let newest = api.get("checkpoints?limit=1")["items"][0]["sequence"].as_u64().unwrap();
    for (path, length) in [
        ("transactions?".to_owned(), 5),
        ("events?".into(), 15),
        (format!("events?topic=a&emitter={coin}&"), 10),
        (format!("events?emitter={alice}&"), 0),
        (format!("accounts/{alice}/objects?"), 8 + 5),
        (format!("objects/{coin}/history?"), 5),
        ("checkpoints?".into(), newest as usize),
    ] {
        let whole = api.all(&format!("{path}limit=200"));
        assert_eq!(whole.len(), length, "{path}");
        assert_eq!([api.all(&format!("{path}limit=1")), api.all(&format!("{path}limit=4"))], [whole.clone(), whole]);
    }
    assert_eq!(column(&api.all("transactions?limit=2"), "/digest"), Vec::from_iter(&digests));
    assert_eq!(column(&api.all(&format!("objects/{coin}/history?limit=2")), "/transaction"), Vec::from_iter(&digests));
    let entries = (1..=newest).flat_map(|sequence| api.all(&format!("checkpoints/{sequence}/entries?limit=1")));
    assert_eq!(entries.rev().collect::<Vec<_>>(), api.all("transactions?limit=200"));

    for path in ["transactions?limit=0", "transactions?limit=201", "transactions?cursor=x", "objects/12", "events?x=1"]
    {
        api.error(path, &Value::Null, 400, "usage");
    }
    api.error(&format!("checkpoints/{}", u64::MAX), &Value::Null, 404, "not_found");
}

/// The names and data of the events up to the checkpoint after `digest`, and the last id.
fn read_past(stream: Response<Body>, digest: &Value) -> (Vec<(String, Value)>, String) {
    let (mut events, mut name, mut id) = (Vec::<(String, Value)>::new(), String::new(), String::new());
    for line in BufReader::new(stream.into_body().into_reader()).lines() {
        match line.unwrap().split_once(": ") {
            Some(("event", value)) => name = value.into(),
            Some(("id", value)) => id = value.into(),
            Some(("data", value)) => {
                events.push((name.clone(), serde_json::from_str(value).unwrap()));
                if name == "checkpoint" && events.iter().any(|(_, data)| data["digest"] == *digest) {
                    return (events, id);
                }
            }
            _ => {}
        }
    }
    panic!("the stream ended after {events:?}");
}

#[test]
fn a_stream_brings_the_news_and_resumes_across_an_epoch_without_a_gap() {
    let net = Net::up("--validators 1");
    let api = Api::of(&net);
    let stream = api.send("GET", "/v1/stream", &[], "");
    let first = net.pay("alice", "bob", 1)["digest"].take();
    let (events, id) = read_past(stream, &first);
    assert_eq!((events[0].0.as_str(), &events[0].1["digest"]), ("transaction", &first));

    net.json("testnet advance-epoch");
    let second = net.pay("alice", "bob", 2)["digest"].take();
    let (events, last) = read_past(api.send("GET", "/v1/stream", &[("last-event-id", &id)], ""), &second);

    let named = |wanted: &'static str| events.iter().filter(move |(name, _)| name == wanted).map(|(_, data)| data);
    assert!(named("transaction").map(|data| &data["digest"]).eq([&second]));
    let sequences = id.parse::<u64>().unwrap() + 1..=last.parse().unwrap();
    assert!(named("checkpoint").map(|data| data["sequence"].as_u64().unwrap()).eq(sequences));
    assert_eq!(api.get("committee")["epoch"], 1);
}

#[test]
fn a_validator_that_lies_in_reads_changes_no_answer() {
    let net = Net::up("--byzantine 0=lies-in-reads");
    let (api, alice) = (Api::of(&net), net.address("alice"));
    let paid = api.post("transactions", &api.signed(&net.key("alice"), json!({"payments": [{"amount": "5"}]})));
    let (coin, digest) = (text(&paid["effects"]["written"][0]["id"]), &paid["digest"]);

    assert_eq!(api.get(&format!("objects/{coin}"))["digest"], paid["effects"]["written"][0]["digest"]);
    assert_eq!(api.get(&format!("accounts/{alice}/balance"))["balance"], net.balance("alice").to_string());
    for (path, field) in [(format!("objects/{coin}/history"), "transaction"), ("transactions".into(), "digest")] {
        wait_until(&path, || api.get(&path)["items"][0][field] == *digest);
    }
}
