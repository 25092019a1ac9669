//! Files that commands write for the user: links, pipes and devices stay what they are, and no key is replaced.

use crate::harness::*;
use std::fs;

/// `$command FILE` must write something with `$mark` in it, in each of these ways.
const AS_A_SHELL_WOULD: &str = r#"
    mkdir work; cd work; trap 'echo "failed at line $LINENO" >&2' ERR
    write() { "$0" $command "$1"; }
    mkdir sub; ln -s ../new sub/dangling; write sub/dangling; test -L sub/dangling; grep -q "$mark" new
    mkfifo pipe; cat pipe >piped & write pipe; wait; test -p pipe; grep -q "$mark" piped
    write >(cat >substituted); wait $!; grep -q "$mark" substituted
    echo before >log; write /dev/fd/1 >>log; grep -q "$mark" log; grep -q before log
    # A private twin of the null device, where this user may make and open one.
    if mknod null c 1 3 && : >null; then write null; test -c null; fi
    for key in ../backup.toml ../net/validator-0/key.toml; do
        cp "$key" copy; ln -sf "$key" to-key
        if write "$key" || write to-key; then false; fi
        cmp "$key" copy
    done
    ln -s loop loop; if write loop; then false; fi
"#;
const REPLACING: &str = r#"
    : >target; chmod 640 target; ln -s target link; write link; test -L link; grep -q "$mark" target
    write target; test "$(stat -c %a target)" = 640
    : >one; ln one two; write one; grep -q "$mark" two
"#;

#[test]
fn outputs_go_through_links_pipes_and_devices_and_spare_keys() {
    let net = Net::up("--validators 1");
    net.json("bench --rate 2 --duration 1s --warmup 0s --output run.json");
    net.json("wallet export alice --secret --out backup.toml");

    for (command, mark, replaces) in [
        ("bench show ../run.json --output", "histogram_us", true),
        ("bench show ../run.json --html", "doctype", true),
        ("pay --from alice --to bob --amount 1 --out", "proposal =", true),
        ("wallet export bob --secret --out", "secret_key", false),
    ] {
        let more = if replaces { REPLACING } else { "" };
        let script = format!("command='{command}' mark='{mark}'; set -E\n{AS_A_SHELL_WOULD}{more}");
        net.shell(&script).await_exit().expect(0);
        fs::remove_dir_all(net.scratch().join("work")).unwrap();
    }

    assert_mentions(&net.error("bench --rate 1 --output backup.toml", 1, "bad_file"), &["holds a key"]);
    assert_mentions(&net.error("bench --rate 1 --output a --html ./a", 2, "usage"), &["the same file"]);
}

#[test]
fn an_endless_input_is_refused() {
    let net = Net::empty();
    for command in [
        "bench show",
        "bench merge",
        "bench --rate 1 --compare",
        "node run --config",
        "genesis --addresses 127.0.0.1:1 --foreign",
    ] {
        let refused = net.run(&format!("{command} /dev/zero")).expect(1);
        assert_mentions(&refused.stderr, &["/dev/zero", "it is over"]);
    }
}

#[test]
fn a_number_with_separators_gets_advice() {
    let net = Net::empty();
    for flags in
        ["--rate 1,000", "--rate 10k", "--sweep 1,000,2,000", "--rate 1 --lanes 1,000", "--rate 1 --objects 1e6"]
    {
        assert_mentions(&net.error(&format!("bench {flags}"), 2, "usage"), &["in plain digits"]);
    }
}
