//! The stream through outages and resets. `gateway/tests/live` has it in a browser.

use super::{serving::another, *};
use std::io::{BufRead, BufReader};

const BROWSER: (&str, &str) = ("accept", "text/event-stream");

fn lines(stream: Response<Body>) -> impl Iterator<Item = String> {
    assert_eq!(stream.status(), 200);
    BufReader::new(stream.into_body().into_reader()).lines().map(Result::unwrap)
}

fn resume(api: &Api, id: &str) -> Response<Body> {
    api.send("GET", "/v1/stream", &[BROWSER, ("last-event-id", id)], "")
}

/// It is refused at once, or with a last event if validators were slow to answer.
#[track_caller]
fn assert_other_history(mut stream: Response<Body>) {
    let (status, said) = (stream.status(), stream.body_mut().read_to_string().unwrap());
    assert!(status == 404 || said.contains("event: reset"), "{status}: {said}");
    assert!(said.contains("reset or reverted") && !said.contains("event: checkpoint"), "{said}");
}

#[test]
fn an_outage_or_a_crowd_never_gives_a_browser_a_status_that_it_would_give_up_at() {
    let net = Net::up("--validators 2");
    let api = Api::of(&net);
    net.json("testnet kill 1");
    let stream = api.send("GET", "/v1/stream", &[BROWSER], "");
    net.json("testnet start 1");
    let paid = net.pay("alice", "bob", 1);
    assert!(lines(stream).any(|line| line.contains(text(&paid["digest"]))));

    let mut crowd = Vec::new();
    let refusal = eventually("the places to run out", || {
        crowd.extend((0..8).map(|_| api.send("GET", "/v1/stream", &[BROWSER], "")));
        assert!(crowd.iter().all(|stream| stream.status() == 200));
        crowd.pop_if(|last| last.headers().contains_key("content-length"))
    });
    assert!(lines(refusal).any(|line| line == "retry: 1000"));
}

#[test]
fn a_stream_never_joins_two_histories() {
    let net = Net::up("--validators 1");
    let (_outliving, own) = another(&net, "--no-faucet");
    let mut stream = lines(own.send("GET", "/v1/stream?after=0", &[BROWSER], ""));
    net.pay("alice", "bob", 1);
    let id = stream.find_map(|line| Some(format!("1-{}", line.strip_prefix("id: 1-")?))).unwrap();
    assert_eq!(resume(&own, &id).status(), 200);
    assert_other_history(resume(&own, "500"));

    net.json("testnet reset");
    net.json("testnet up --detach --validators 1");
    assert!(stream.any(|line| line == "event: reset"));
    assert_other_history(resume(&own, &id));

    let api = Api::of(&net);
    assert_other_history(resume(&api, &id));
    for _ in 0..2 {
        net.await_checkpointed([digest_of(&net.pay("alice", "bob", 2))]);
        assert_other_history(resume(&api, &id));
        assert_other_history(api.send("GET", &format!("/v1/stream?after=1&digest={}", &id[2..]), &[], ""));
    }
    assert!(lines(resume(&api, "1")).any(|line| line == "id: 2"));
}

#[test]
fn a_stream_that_outlives_a_revert_is_told_so() {
    let net = Net::up("--validators 1");
    net.json("testnet snapshot start");
    let (_outliving, own) = another(&net, "--no-faucet");
    let mut stream = lines(own.send("GET", "/v1/stream?after=0", &[BROWSER], ""));
    net.pay("alice", "bob", 1);
    let id = stream.find_map(|line| Some(format!("1-{}", line.strip_prefix("id: 1-")?))).unwrap();

    net.json("testnet revert start");
    net.await_checkpointed([digest_of(&net.pay("alice", "bob", 2))]);

    assert_eq!(stream.find(|line| line.starts_with("event: ")).unwrap(), "event: reset");
    assert_other_history(resume(&own, &id));
    assert_other_history(resume(&Api::of(&net), &id));
}
