//! The gateway as an HTTP server: methods, versions, and clients that stall.

use super::*;
use std::{
    io::{ErrorKind, Read, Write},
    net::TcpStream,
};

fn send(api: &Api, request: &str) -> TcpStream {
    let mut socket = TcpStream::connect(&api.url["http://".len()..]).unwrap();
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    socket.write_all(request.as_bytes()).unwrap();
    socket
}

/// All that comes until the gateway closes the connection.
fn rest_of(mut socket: TcpStream) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = socket.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    }
    String::from_utf8_lossy(&bytes).into()
}

#[test]
fn head_and_http_1_0_work_wherever_get_does() {
    let net = Net::up("--validators 1");
    let api = Api::of(&net);
    let validator = Api::at(format!("http://{}", net.config(0).metrics));
    let pages = ["/", "/health", "/metrics", "/openapi.json", "/v1/network", "/v1/stream"];
    for (server, path) in
        pages.map(|path| (&api, path)).into_iter().chain([(&validator, "/health"), (&validator, "/metrics")])
    {
        let answer =
            rest_of(send(server, &format!("HEAD {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")));
        assert!(answer.starts_with("HTTP/1.1 200") && answer.ends_with("\r\n\r\n"), "{path}: {answer}");
    }
    let length = |method| api.send(method, "/health", &[], "").headers()["content-length"].clone();
    assert_eq!(length("HEAD"), length("GET"));
    assert_eq!(api.send("DELETE", "/health", &[], "").headers()["allow"], "GET, HEAD");
    assert_eq!(api.send("HEAD", "/v1/faucet", &[], "").headers()["allow"], "POST");

    assert!(rest_of(send(&api, "GET /health HTTP/1.0\r\n\r\n")).starts_with("HTTP/1.0 200"));
    assert!(rest_of(send(&api, "GET /health HTTP/1.1\r\nConnection: close\r\n\r\n")).starts_with("HTTP/1.1 400"));
    let stream = send(&api, "GET /v1/stream HTTP/1.0\r\n\r\n");
    stream.peek(&mut [0]).unwrap();
    net.json("testnet down");
    assert_mentions(&rest_of(stream), &["x-accel-buffering: no", "\r\n\r\nretry: 1000\n"]);
}

#[test]
fn no_stalled_client_keeps_a_place() {
    let net = Net::up("--validators 1");
    let api = Api::of(&net);
    let post = |length: usize, sent: usize| {
        let head = format!("Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {length}");
        send(&api, &format!("POST /v1/transactions HTTP/1.1\r\n{head}\r\n\r\n{}", " ".repeat(sent)))
    };
    let get = |path: &str| format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let streams: Vec<_> = (0..64).map(|_| send(&api, &get("/v1/stream"))).collect();
    streams.iter().for_each(|stream| _ = stream.peek(&mut [0]).unwrap());
    let uploads: Vec<_> = (0..260).map(|_| post(100, 1)).chain([post(200_000, 100_000)]).collect();
    let second_head = send(&api, &(get("/health") + "GET /health HTTP/1.1\r\nHo"));
    let pages = 400;
    let not_reading = send(&api, &get("/explorer/pages/overview.js").repeat(pages));

    assert_eq!(api.send("GET", "/v1/network", &[], "").status(), 200);
    for upload in uploads {
        assert!(rest_of(upload).starts_with("HTTP/1.1 408"));
    }
    assert!(rest_of(second_head).starts_with("HTTP/1.1 200"));
    wait_until("a stream to give way", || api.send("GET", "/v1/stream", &[], "").status() == 200);
    wait_until("the gateway to drop the client that reads nothing", || (&not_reading).write(b"\r\n").is_err());
    assert!(rest_of(not_reading).matches("HTTP/1.1 200").count() < pages);
}
