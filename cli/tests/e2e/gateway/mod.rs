//! The HTTP API and the faucet. `gateway/test` drives the explorer, and checks the OpenAPI document.

mod contracts;
mod faucet;
mod http;
mod reads;
mod serving;
mod streams;
mod writes;

use crate::harness::*;
use cuttlefish_crypto::{Digest, SecretKey};
use serde_json::{Value, json};
use ureq::{Agent, Body, http::Response};

struct Api {
    url: String,
    agent: Agent,
}

impl Api {
    fn of(net: &Net) -> Self {
        Self::at(net.network().gateway_url.unwrap())
    }

    fn at(url: String) -> Self {
        Self { url, agent: agent(DEADLINE) }
    }

    fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &str) -> Response<Body> {
        let request = ureq::http::Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        if body.is_empty() {
            return self.agent.run(request.body(()).unwrap()).unwrap();
        }
        self.agent.run(request.body(body).unwrap()).unwrap()
    }

    /// A GET if `body` is null. It waits out the rate limits.
    #[track_caller]
    fn call(&self, path: &str, body: &Value, expected: u16) -> Value {
        let (method, body) = if body.is_null() { ("GET", String::new()) } else { ("POST", body.to_string()) };
        let mut response = eventually("the gateway to have time", || {
            Some(self.send(method, &format!("/v1/{path}"), &[JSON], &body)).filter(|response| response.status() != 429)
        });
        let answer: Value = serde_json::from_slice(&response.body_mut().read_to_vec().unwrap()).unwrap();
        assert_eq!(response.status(), expected, "{method} {path}: {answer}");
        answer
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        self.call(path, &Value::Null, 200)
    }

    #[track_caller]
    fn post(&self, path: &str, body: &Value) -> Value {
        self.call(path, body, 200)
    }

    /// The `error` of a request that must fail like this.
    #[track_caller]
    fn error(&self, path: &str, body: &Value, status: u16, code: &str) -> Value {
        let error = self.call(path, body, status)["error"].take();
        assert_eq!(error["code"], code, "{error}");
        error
    }

    /// Every item of a list. `path` has the `limit`.
    fn all(&self, path: &str) -> Vec<Value> {
        let (mut page, mut items) = (self.get(path), Vec::new());
        loop {
            items.extend(page["items"].as_array().unwrap().clone());
            let Some(cursor) = page["next"].as_str() else { return items };
            page = self.get(&format!("{path}&cursor={cursor}"));
        }
    }

    /// Builds and signs what `request` asks for, ready to submit.
    fn signed(&self, key: &SecretKey, mut request: Value) -> Value {
        request["payer"] = json!(cuttlefish_protocol::Address::of_key(key.public()));
        let built = &self.post("transactions/build", &request)["transaction"];
        json!({"transaction": built["bcs"], "witness": witness(key, built)})
    }
}

const JSON: (&str, &str) = ("content-type", "application/json");

fn witness(key: &SecretKey, built: &Value) -> Value {
    let digest: Digest = text(&built["digest"]).parse().unwrap();
    json!({"signatures": [{"public_key": key.public(), "signature": key.sign(&digest)}]})
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is no string"))
}

#[track_caller]
fn decoded<T: serde::de::DeserializeOwned>(view: &Value) -> T {
    cuttlefish_crypto::encoding::decode(&hex::decode(text(&view["bcs"])).unwrap()).unwrap()
}
