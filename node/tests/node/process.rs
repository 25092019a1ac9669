//! `run` takes over its process, so each test runs it in a copy of this test program.

use crate::{assert_mentions, eventually, genesis};
use cuttlefish_node::{Config, Health, create_signing_store, generate_keys, run, write_key_file};
use cuttlefish_protocol::execution::guard;
use std::{
    collections::BTreeSet,
    env, fs,
    io::{Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    process::{Child, Command, Stdio},
    sync::atomic::{AtomicU8, Ordering},
    thread,
};
use tempfile::TempDir;

const CONFIG: &str = "CUTTLEFISH_TEST_CONFIG";

struct Validator {
    child: Child,
    metrics: SocketAddr,
    _folder: TempDir,
}

impl Validator {
    /// In the copy this never returns: it runs the validator, and panics on another thread once its input closes.
    fn start(signing: bool) -> Self {
        if let Some(config) = env::var_os(CONFIG) {
            thread::spawn(|| {
                let lines = std::io::stdin().lines().count();
                guard::contain(|| panic!("this one only aborts a transaction"));
                panic!("{lines} lines, and no more")
            });
            panic!("it stopped: {:?}", run(Config::load(config).expect("a config")));
        }
        let (folder, keys) = (tempfile::tempdir().expect("a folder"), generate_keys());
        let (genesis, file) = (genesis(&keys), |name| folder.path().join(name));
        // Loopback has room for an address of each test's own, where no other can take the port.
        static STARTED: AtomicU8 = AtomicU8::new(0);
        let [.., b, c] = std::process::id().to_be_bytes();
        let free = TcpListener::bind(SocketAddr::from(([127, 1 + STARTED.fetch_add(1, Ordering::Relaxed), b, c], 0)))
            .and_then(|port| port.local_addr());
        let metrics = free.expect("a free port");
        let config = Config::new(([127, 0, 0, 1], 0).into(), metrics);
        fs::write(file("node.toml"), config.to_toml().expect("a config")).expect("a file");
        fs::write(file("genesis.toml"), genesis.to_toml().expect("a genesis")).expect("a file");
        write_key_file(file("key.toml"), &keys).expect("a key file");
        if signing {
            create_signing_store(file("store"), &genesis, keys.identity().public()).expect("a store");
        }
        let child = Command::new(env::current_exe().expect("this program"))
            .args(["--exact", "--nocapture", thread::current().name().expect("the test's name")])
            .env(CONFIG, file("node.toml"))
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn();
        Self { child: child.expect("a process"), metrics, _folder: folder }
    }

    /// The body, if the status is 200.
    fn get(&self, path: &str) -> Option<String> {
        let (mut stream, mut response) = (TcpStream::connect(self.metrics).ok()?, String::new());
        write!(stream, "GET {path} HTTP/1.1\r\nhost: validator\r\nconnection: close\r\n\r\n").ok()?;
        stream.read_to_string(&mut response).ok()?;
        Some(response.strip_prefix("HTTP/1.1 200")?.split_once("\r\n\r\n")?.1.into())
    }

    fn health(&self) -> Health {
        serde_json::from_str(&eventually("it serves", || self.get("/health"))).expect("a health report")
    }
}

impl Drop for Validator {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn a_panic_outside_a_contract_ends_the_process_with_one_line() {
    let mut validator = Validator::start(true);
    assert_eq!(validator.health().phase, "open");

    drop(validator.child.stdin.take());
    let stderr = std::io::read_to_string(validator.child.stderr.take().unwrap()).unwrap();
    assert_eq!(validator.child.wait().unwrap().code(), Some(1));
    assert_eq!(stderr.lines().count(), 1, "{stderr}");
    assert_mentions(&stderr, "fatal: thread");
    assert_mentions(&stderr, "and no more");
}

#[test]
fn a_validator_that_finds_no_store_does_not_sign() {
    assert_eq!(Validator::start(false).health().phase, "following");
}

#[test]
fn the_manual_lists_exactly_the_metrics_and_each_is_there_from_the_start() {
    let validator = Validator::start(true);
    validator.health();
    let page = validator.get("/metrics").unwrap();

    let served = page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    let served: BTreeSet<_> = served.map(|name| name.strip_prefix("cuttlefish_").unwrap()).collect();
    let manual = include_str!("../../../docs/metrics.md").split("\n## Gateway").next().unwrap();
    let listed = manual.lines().filter_map(|line| line.strip_prefix("| `")?.split(['`', '{']).next());
    // This committee has one member, so there is no link to report.
    let listed = listed.filter(|name| *name != "peer_connected");
    assert_eq!(served, listed.collect());
    assert_mentions(&page, "cuttlefish_unlocks_total{outcome=\"replaced\"} 0\n");
    assert_mentions(&page, "cuttlefish_refusals_total{cause=\"busy\"} 0\n");
    assert_mentions(&page, "cuttlefish_request_duration_seconds_count{kind=\"certificate\",path=\"consensus\"} 0\n");
    assert_mentions(&page, "cuttlefish_fault{cause=\"checkpoint_mismatch\"} 0\n");
}
