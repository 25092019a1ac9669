//! Networks on a cramped machine. Each test has Linux namespaces of its own, which end with all that runs in them.

use crate::harness::*;

/// Runs a shell script, in which `$0` is the binary, with a private loopback and private mounts.
fn confined(script: &str) -> Outcome {
    let net = Net::empty();
    let namespaces = ["--map-root-user", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];
    let script = format!("PATH=$PATH:/usr/sbin:/sbin; ip link set lo up; {script}");
    Background::start(net.program("unshare").args(namespaces).args(["sh", "-ec", &script, BINARY])).finish()
}

#[test]
fn the_demo_passes_with_an_mtu_of_1280_and_no_segmentation_offload() {
    let outcome = confined(r#"ip link set lo mtu 1280 gso_max_segs 1; "$0" demo --json"#).expect(0);
    assert_eq!(outcome.json()["consistent"], true);
}

#[test]
fn a_full_disk_stops_the_validator_which_resumes_once_there_is_room() {
    let outcome = confined(
        r#"mkdir disk; mount -t tmpfs -o size=64m tmpfs disk; export CUTTLEFISH_DIR=disk/net
        "$0" testnet up --detach --validators 1 >&2
        "$0" pay --from alice --to bob --amount 1 >&2
        "$0" testnet kill 0 >&2
        "$0" node run --config disk/net/validator-0 2>node.log & node=$!
        until "$0" balance alice >&2; do kill -0 $node; done
        "$0" pay --from alice --to bob --amount 1 >&2
        cp -a disk/net/wallet wallet; cat /dev/zero >disk/filler || true
        while kill -0 $node; do "$0" pay --wallet wallet --from carol --to bob --amount 1 --timeout 5s >&2 || true; done
        wait $node || echo "exited $?" >&2
        cat node.log >&2; rm disk/filler
        "$0" testnet start 0 >&2
        "$0" pay --from alice --to bob --amount 1 >&2
        "$0" audit --json"#,
    )
    .expect(0);
    assert_mentions(&outcome.stderr, &["exited 1", "fatal: the disk is full"]);
    assert_eq!(outcome.json()["consistent"], true);
}
