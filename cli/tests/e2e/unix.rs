//! Our processes behave as daemons and filters do.

use crate::harness::*;
use nix::sys::signal::Signal;
use std::{fs, io::Read, process::Stdio, time::Duration};

fn ignores_hangups(pid: u32) -> bool {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:")).unwrap();
    u64::from_str_radix(mask.trim(), 16).unwrap() & 1 == 1
}

#[test]
fn what_is_started_under_nohup_outlives_a_hang_up() {
    let net = Net::empty();
    let under_nohup = |arguments: &str, ready: &str| {
        let command = net.shell(&format!(r#"exec nohup "$0" {arguments}"#));
        wait_until(arguments, || (command.stdout() + &command.stderr()).contains(ready));
        command.signal(Signal::SIGHUP);
        assert!(ignores_hangups(command.pid()), "{arguments}");
        command
    };
    let up = under_nohup("testnet up --validators 1", "is ready");
    let gateway = under_nohup("gateway --no-faucet --listen 127.0.0.1:0", "gateway is at");
    let bench = under_nohup("bench --rate 5 --until-stopped --warmup 0s", "1s:");
    net.pay("alice", "bob", 1);

    for mut command in [bench, gateway, up] {
        assert!(!command.has_exited());
        command.signal(Signal::SIGTERM);
        command.await_exit().expect(0);
    }
}

#[test]
fn without_nohup_a_hang_up_stops_a_foreground_testnet() {
    let net = Net::empty();
    let up = net.shell(r#"exec env --default-signal=HUP "$0" testnet up --validators 1"#);
    wait_until("the testnet", || up.stdout().contains("is ready"));
    up.signal(Signal::SIGHUP);
    up.await_exit().expect(0);
    assert_eq!(net.processes(), [0; 0]);
}

#[test]
fn following_the_logs_of_a_quiet_testnet_ends_with_the_reader() {
    let net = Net::up("--validators 1");
    net.json("testnet down");
    let mut follow = net.command("testnet logs 0 --follow --lines 1").stdout(Stdio::piped()).spawn().unwrap();
    follow.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
    assert!(eventually("it to exit", || follow.try_wait().unwrap()).success());
}

#[test]
fn a_detached_testnet_keeps_nothing_of_the_shell_that_started_it() {
    let net = Net::empty();
    // `cat` ends only when nobody has its pipe open.
    let started = r#"env --ignore-signal=CHLD --block-signal=TERM "$0" testnet up --detach --validators 1 7>&1 | cat"#;
    assert_mentions(&net.shell(started).await_exit().expect(0).stdout, &["is ready"]);

    let pids = net.processes();
    assert_eq!(pids.len(), 2);
    for pid in pids {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
        let session = stat.rsplit_once(") ").unwrap().1.split(' ').nth(3).unwrap();
        assert_eq!(session, pid.to_string());
        assert_eq!(fs::read_link(format!("/proc/{pid}/cwd")).unwrap(), net.dir().canonicalize().unwrap());
        signal(pid, Signal::SIGTERM);
    }
    wait_until("the processes to be gone", || net.processes().is_empty());
}

#[test]
fn a_testnet_runs_under_libfaketime() {
    let net = Net::empty();
    let script = r#"library=$(ls /usr/lib/*/faketime/libfaketime.so.1)
        faked() { LD_PRELOAD=$library FAKETIME=+3d DONT_FAKE_MONOTONIC=1 "$0" "$@"; }
        faked --version >&2
        faked testnet up --detach --validators 1 >&2
        faked pay --from alice --to bob --amount 1 --json"#;
    net.await_checkpointed([digest_of(&net.shell(script).await_exit().expect(0).json())]);

    let stamped = block_on(net.client().latest_checkpoint()).unwrap().unwrap().checkpoint.timestamp;
    assert!(stamped.since(net.network().now()) > Duration::from_secs(2 * 24 * 3600));
}
