//! `contract new`, `build` and `test`, with the Rust that they find. `CUTTLEFISH_RUST` chooses another.

use crate::harness::*;
use serde_json::Value;
use std::{fs, path::Path};

const CONTRACTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../contracts");
const HEAD: &str = "#![cfg_attr(not(test), no_std)]\nuse cuttlefish_guest::*;\n";

/// Each project keeps its build in its own folder, as a user's does.
fn contract(net: &Net, arguments: &str) -> Outcome {
    Background::start(net.command(&format!("contract {arguments}")).env_remove("CARGO_TARGET_DIR")).finish()
}

/// A scratch folder with a new project in `piggy`.
fn new_project() -> Net {
    let net = Net::empty();
    net.json("contract new piggy");
    net
}

fn set_source(net: &Net, source: &str) {
    fs::write(net.scratch().join("piggy/src/lib.rs"), source).unwrap();
}

#[track_caller]
fn publish_build(net: &Net) -> String {
    let built = contract(net, "build piggy --json").expect(0).json();
    let module = shlex::try_quote(built["module"].as_str().unwrap()).unwrap();
    net.json(&format!("publish {module} --from alice"))["module"].as_str().unwrap().into()
}

#[track_caller]
fn build_error(net: &Net) -> String {
    contract(net, "build piggy --json").expect(1).json()["error"]["message"].as_str().unwrap().into()
}

#[test]
fn a_new_project_passes_its_tests_and_they_see_the_fee_of_a_real_call() {
    let net = new_project();
    let folder = net.scratch().join("piggy");
    let lock = fs::read(folder.join("Cargo.lock")).unwrap();
    let fee_test = r#"#[test] fn fee() {
        let (mut ledger, alice, bank) = alices_bank();
        println!("the fee is {}.", ledger.call(alice, "save").object(bank).coin(30).succeeds().fee);
    }"#;
    fs::write(folder.join("src/tests.rs"), fs::read_to_string(folder.join("src/tests.rs")).unwrap() + fee_test)
        .unwrap();

    let tested = contract(&net, "test piggy --json -- --nocapture").expect(0);

    assert_eq!(tested.json()["passed"], true);
    assert!(tested.stderr.contains("4 passed") && !tested.stderr.contains("warning"), "{}", tested.stderr);
    assert_eq!(fs::read(folder.join("Cargo.lock")).unwrap(), lock, "Cargo had to mend the lock file");
    net.json("testnet up --detach --validators 1");
    let module = publish_build(&net);
    let bank = net.json(&format!("call {module} open alice 100 'a bicycle' --from alice"))["created"][0].take();
    let saved = net.json(&format!("call {module} save {} 30 --from alice", bank.as_str().unwrap()));
    assert_mentions(&tested.stderr, &[&format!("the fee is {}.", fee_of(&saved))]);
}

/// That is how an editor runs them.
#[test]
fn plain_cargo_test_builds_the_module_afresh() {
    let net = new_project();
    let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let cargo_test = || {
        let mut cargo = net.program(env!("CARGO"));
        cargo.args(["test", "--offline"]).current_dir(net.scratch().join("piggy"));
        Background::start(cargo.env("PATH", &path).env_remove("CARGO_TARGET_DIR")).finish()
    };
    assert_mentions(&cargo_test().expect(0).stdout, &["3 passed"]);

    let source = fs::read_to_string(net.scratch().join("piggy/src/lib.rs")).unwrap();
    set_source(&net, &source.replace(">= bank.get().goal", "> 0"));

    assert_mentions(&cargo_test().expect(101).stdout, &["expected an abort with code 1", "succeeded", "1 failed"]);
}

#[test]
fn a_panic_shows_its_message_and_place_and_fails_the_command() {
    let net = new_project();
    let source = r#"functions! {
        fn boom(n: u64) { assert!(n < 3, "{} is too many", n); }
        fn wrap(n: u8) { emit("sum", &(n + 200)); }
        fn long() { panic!("{:é<300}", ""); }
    }
    #[test] fn test() {
        let mut ledger = cuttlefish_test::Ledger::new();
        let alice = ledger.account("alice");
        ledger.call(alice, "wrap").argument(56_u8).fails("src/lib.rs:5:").fails("attempt to add with overflow");
        ledger.call(alice, "long").aborts(Error::PANIC).fails("src/lib.rs:6:").fails("ééé");
        ledger.call(alice, "boom").argument(7_u64).succeeds();
    }"#;
    set_source(&net, &format!("{HEAD}{source}"));

    let tested = contract(&net, "test piggy").expect(1);

    assert_mentions(&tested.stdout, &["the contract panicked at src/lib.rs:4:27: 7 is too many", "src/lib.rs:13:"]);
    assert_mentions(&tested.stderr, &["a test of piggy failed"]);
}

#[test]
fn a_build_that_cannot_be_published_names_the_cause_and_leaves_no_module() {
    let net = new_project();
    let module = contract(&net, "build piggy --json").expect(0).json()["module"].take();
    let large = "static T: [u8; 100_000] = [7; 100_000]; functions! { fn f(o: Object) { o.write(&T); } }";
    for (source, words) in [
        (large, "bytes, but the limit is 98304"),
        ("functions! { fn f(n: u32) { emit(\"x\", &((n as f32 * 0.3) as u32)); } }", "use integers in place of"),
        ("", "it exports no function"),
        ("functions! { fn f() { missing(); } }", "src/lib.rs:3: cannot find function `missing`"),
        ("extern crate std; functions! { fn f() {} }", "must be `no_std`"),
    ] {
        set_source(&net, &format!("{HEAD}{source}"));
        assert_mentions(&build_error(&net), &[words]);
        assert!(!Path::new(module.as_str().unwrap()).exists());
    }

    set_source(&net, &format!("{HEAD}functions! {{ fn f() {{}} }}"));
    let manifest = net.scratch().join("piggy/Cargo.toml");
    fs::write(&manifest, fs::read_to_string(&manifest).unwrap().replace("32768", "4194304")).unwrap();
    assert_mentions(&build_error(&net), &["pages of memory, but the limit is 32", "stack-bytes"]);
}

#[test]
fn what_is_missing_or_in_the_way_is_named() {
    let net = new_project();
    set_source(&net, "// mine");
    assert_mentions(&net.error("contract new piggy", 1, "bad_file"), &["Cargo.toml exists already"]);
    assert_eq!(fs::read_to_string(net.scratch().join("piggy/src/lib.rs")).unwrap(), "// mine");
    assert_mentions(&net.error("contract new other --name 'a\"b'", 2, "usage"), &["--name"]);
    assert_mentions(&net.error("contract build absent", 1, "bad_file"), &["cuttlefish contract new absent"]);
    assert_mentions(&net.error("publish piggy --from alice", 1, "bad_file"), &["contract build"]);

    let rust = net.scratch().join("rust");
    fs::create_dir(&rust).unwrap();
    let remedies = ["rustup target add wasm32-unknown-unknown", "apt-get install cargo"];
    let message = net.error("contract build piggy --rust rust", 1, "failed");
    assert_mentions(&message, &["no working `rustc`", remedies[0], remedies[1]]);
    // It succeeds, and names no folder of libraries.
    std::os::unix::fs::symlink("/bin/true", rust.join("rustc")).unwrap();
    assert_mentions(&net.error("contract test piggy --rust rust", 1, "failed"), &["lacks the target", remedies[0]]);
}

#[test]
fn the_examples_pass_their_tests() {
    let net = Net::empty();
    let copy = r#"tar -C "$0" --exclude target -cf - . | tar -xf -"#;
    Background::start(net.program("sh").args(["-c", copy, CONTRACTS])).finish().expect(0);
    for example in ["jar", "game", "auction"] {
        assert_mentions(&contract(&net, &format!("test examples/{example}")).expect(0).stdout, &["4 passed"]);
    }
}

#[test]
fn a_source_of_the_first_release_builds_unchanged_and_is_called_as_before() {
    let net = new_project();
    set_source(&net, &fs::read_to_string(format!("{CONTRACTS}/released/jar.rs")).unwrap());
    net.json("testnet up --detach --validators 1");

    let module = publish_build(&net);

    let jar = net.json(&format!("call {module} open account:alice --from alice"))["created"][0].take();
    let jar = jar.as_str().unwrap();
    net.json(&format!("call {module} deposit object:{jar} coin:25 --from alice"));
    let object = net.json(&format!("object {jar}"));
    assert_eq!((&object["data"], &object["fields"]), (&"0100000000000000".into(), &Value::Null));
}

#[test]
fn every_kind_of_value_goes_in_by_name_and_comes_out_by_name() {
    let net = new_project();
    // The names of the functions are those of a host function and a keyword. The trait object takes `call_indirect`.
    let source = r#"
    record! { pub struct Point { pub x: u16, y: u32 } }
    struct Own(u8);
    impl Encode for Own {
        fn write(&self, output: &mut Writer) { output.put(&[self.0]); }
        fn read(input: &mut Reader) -> Self { Self(input.take(1)[0]) }
    }
    objects! { #[object(name = "all kinds", transferable = true)] struct All { at: Point, on: bool, key: [u8; 2], own: Own } }
    mod inner {
        use super::*;
        functions! {
            /// First
            /// line.
            ///
            /// Not this.
            #[inline(never)]
            fn create(owner: Address, at: Point, on: bool, key: [u8; 2], own: Own) {
                Typed::create(&All { at, on, key, own }).give(owner);
            }
            fn r#move(any: Object, r#type: u8) {
                let choices: [&dyn Fn(u64) -> u64; 3] = [&|n| n + 1, &|n| n * 3, &|n| (n as i8 as i64) as u64];
                emit("chosen", &choices[usize::from(r#type)](any.balance()));
            }
        }
    }"#;
    set_source(&net, &format!("{HEAD}{source}"));
    net.json("testnet up --detach --validators 1");
    let module = publish_build(&net);

    let made = net.json(&format!("call {module} create bob at.y=70000 300 true ff00 own=2a --from alice"));
    let chosen = net.json(&format!("call {module} move coin:5 type=1 --from alice"));

    let object = net.text(&format!("object {}", made["created"][0].as_str().unwrap()));
    assert_mentions(&object, &[r#""all kinds""#, r#"{at.x: 300, at.y: 70000, on: true, key: 0xff00, own: "*"}"#]);
    assert_eq!(chosen["events"][0]["payload"], "0f00000000000000");
    let help = net.json("contract show piggy/target/piggy.wasm create");
    assert_eq!((&help["doc"], &help["fields"][2]["name"]), (&"First line.".into(), &"at.y".into()));
}

/// `manual.rs` runs the page's commands.
#[test]
fn the_rust_in_the_manual_passes_its_test() {
    let net = new_project();
    let page = fs::read_to_string(format!("{CONTRACTS}/../docs/contracts.md")).unwrap();
    let blocks = page.split("```rust\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    set_source(&net, &blocks.collect::<String>());

    assert_mentions(&contract(&net, "test piggy").expect(0).stdout, &["1 passed"]);
}
