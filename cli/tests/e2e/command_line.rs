//! What holds for every command.

use crate::harness::*;
use std::{fs::File, process::Stdio};

const REFERENCE: &str = include_str!("../../../docs/cli.md");

#[test]
fn the_reference_in_the_manual_is_current() {
    let is_current = Net::empty().text("reference") == REFERENCE;
    assert!(is_current, "run: cargo run -q -p cuttlefish -- reference > docs/cli.md");
}

#[test]
fn usage_errors_exit_2_and_are_json_when_asked() {
    let net = Net::empty();
    for arguments in ["", "frobnicate", "testnet", "testnet kill x", "pay --from alice", "audit --timeout 5"] {
        assert!(!net.error(arguments, 2, "usage").is_empty());
        let for_people = net.run(arguments).expect(2);
        assert!(for_people.stdout.is_empty() && for_people.stderr.starts_with("error: "), "{for_people:?}");
    }
    assert_eq!(net.json("--version")["version"], env!("CARGO_PKG_VERSION"));
}

#[test]
fn an_error_names_the_next_command_with_the_folder_that_was_given() {
    let message = Net::empty().error("balance alice --dir 'my net'", 1, "not_found");
    assert_mentions(&message, &["cuttlefish --dir 'my net' testnet up"]);
}

#[test]
fn others_text_cannot_steer_the_terminal() {
    let net = Net::empty();
    for arguments in ["audit --dir '\x1b[2J\u{202e}'", "'\u{9b}2J\u{202e}'"] {
        for format in ["", "--json"] {
            let Outcome { stdout, stderr, .. } = net.run(&format!("{format} {arguments}"));
            let printed = stdout + &stderr;
            assert!(printed.contains("2J") && !printed.contains(['\x1b', '\u{9b}', '\u{202e}']), "{printed:?}");
        }
    }
}

#[test]
fn a_closed_pipe_is_no_failure_but_a_full_disk_is() {
    let net = Net::empty();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let closed = net.command("completions bash").stdout(writer).stderr(Stdio::piped()).output().unwrap();
    assert!(closed.status.success() && closed.stderr.is_empty(), "{closed:?}");

    let full = File::options().write(true).open("/dev/full").unwrap();
    let full = net.command("completions bash").stdout(full).stderr(Stdio::piped()).output().unwrap();
    assert_eq!(full.status.code(), Some(1));
    assert_mentions(&String::from_utf8_lossy(&full.stderr), &["cannot write the output"]);
}

#[test]
fn bash_completes_the_commands() {
    let net = Net::empty();
    std::fs::write(net.scratch().join("script"), net.text("completions bash")).unwrap();
    let ask = "source ./script; COMP_WORDS=(cuttlefish testnet adv); COMP_CWORD=2; _cuttlefish cuttlefish adv testnet; echo $COMPREPLY";
    assert_eq!(Background::start(net.program("bash").args(["-c", ask])).finish().expect(0).stdout, "advance-epoch\n");
}
