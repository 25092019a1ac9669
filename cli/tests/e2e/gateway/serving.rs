use super::*;
use nix::sys::signal::Signal;
use std::{
    io::{BufRead, BufReader, Write},
    net::TcpStream,
};

const APP: &str = "http://localhost:3000";

/// A gateway beside the testnet's own, on a port of its choice.
pub(super) fn another(net: &Net, flags: &str) -> (Background, Api) {
    let gateway = net.spawn(&format!("--json gateway --listen 127.0.0.1:0 {flags}"));
    let report: Value = eventually("the gateway's address", || serde_json::from_str(&gateway.stdout()).ok());
    (gateway, Api::at(text(&report["gateway_url"]).into()))
}

#[test]
fn other_names_and_sites_are_served_only_when_allowed_and_never_stage() {
    let net = Net::up("--validators 1");
    let (gateway, open) = another(&net, &format!("--faucet dave --staging --allow-host gateway --allow-origin {APP}/"));
    let closed = Api::of(&net);
    let health = |api: &Api, header| api.send("GET", "/health", &[header], "").status().as_u16();
    assert_eq!([&closed, &open].map(|api| health(api, ("host", "gateway:8080"))), [403, 200]);
    assert_eq!([&closed, &open].map(|api| health(api, ("origin", APP))), [403, 200]);
    assert_eq!([health(&open, ("host", "other.test")), health(&open, ("origin", "http://other.test"))], [403; 2]);

    let preflight = open.send("OPTIONS", "/v1/faucet", &[("origin", APP)], "");
    assert_eq!(preflight.headers()["access-control-allow-origin"], APP);
    let claim = json!({"address": net.address("bob")}).to_string();
    assert_eq!(open.send("POST", "/v1/faucet", &[JSON, ("origin", APP)], &claim).status(), 200);
    assert_eq!(open.send("POST", "/v1/staging/equivocate", &[JSON, ("origin", APP)], "{}").status(), 403);
    assert_eq!(closed.send("POST", "/v1/staging/equivocate", &[("content-type", "text/plain")], "{}").status(), 415);

    let _stream = open.send("GET", "/v1/stream", &[], "");
    gateway.signal(Signal::SIGTERM);
    gateway.finish().expect(0);
    net.error("gateway --allow-origin '*'", 2, "usage");
    let taken = net.error(&format!("gateway --listen {}", &closed.url["http://".len()..]), 1, "failed");
    assert_mentions(&taken, &["cannot listen on"]);
}

#[test]
fn bodies_and_streams_have_the_limits_that_are_stated() {
    let net = Net::up("--validators 1");
    let api = Api::of(&net);
    let limits = api.get("network")["limits"].take();

    let mut socket = TcpStream::connect(&api.url["http://".len()..]).unwrap();
    let length = limits["body_bytes"].as_u64().unwrap() + 1;
    let head = format!("Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {length}");
    socket.write_all(format!("POST /v1/transactions HTTP/1.1\r\n{head}\r\n\r\n").as_bytes()).unwrap();
    assert_mentions(&BufReader::new(socket).lines().next().unwrap().unwrap(), &["413"]);

    let open = || api.send("GET", "/v1/stream", &[], "");
    let streams: Vec<_> = (0..limits["streams"].as_u64().unwrap()).map(|_| open()).collect();
    assert!(streams.iter().all(|stream| stream.status() == 200));
    assert_eq!(open().headers()["retry-after"], "1");
    api.get("committee");
    drop(streams);
    let metrics = || api.send("GET", "/metrics", &[], "").body_mut().read_to_string().unwrap();
    wait_until("the streams to be given up", || metrics().contains("\ncuttlefish_gateway_streams 0\n"));
    assert_mentions(&metrics(), &[r#"cuttlefish_gateway_requests_total{route="/v1/faucet",status="5xx"} 0"#]);
}

#[test]
fn without_a_quorum_it_says_so_and_recovers_by_itself() {
    let net = Net::up("--validators 2");
    let (_gateway, api) = another(&net, "--no-faucet --timeout 3s");
    let balance = format!("accounts/{}/balance", net.address("bob"));
    api.error("faucet", &json!({"address": net.address("bob")}), 404, "not_found");

    net.json("testnet kill 1");
    api.error(&balance, &Value::Null, 503, "no_quorum");
    let survey = api.get("validators");
    assert_eq!((&survey["quorum"], &survey["validators"][1]["status"]), (&json!(false), &Value::Null));

    net.json("testnet start 1");
    wait_until("an answer", || api.send("GET", &format!("/v1/{balance}"), &[], "").status() == 200);
}
