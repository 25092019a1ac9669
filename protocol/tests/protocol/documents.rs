use crate::fixture::*;
use cuttlefish_protocol::{
    Amount, Genesis, GenesisError,
    document::{DocumentError, printable},
};

fn text() -> String {
    genesis().to_toml().unwrap()
}

fn fault(text: impl AsRef<[u8]>) -> String {
    Genesis::from_file_bytes(text.as_ref()).unwrap_err().to_string()
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    let windows = format!("\u{feff}{}", text().replace('\n', "\r\n"));
    let governance = genesis().governance.to_string();
    for saved in [
        text().into_bytes(),
        windows.clone().into_bytes(),
        text().replace('\n', "\r").into_bytes(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(&text(), u16::to_le_bytes),
        utf16(&text(), u16::to_be_bytes),
        text().replace(&governance, &format!(" 0x{} ", governance.to_uppercase())).into_bytes(),
    ] {
        assert_eq!(Genesis::from_file_bytes(&saved), Ok(genesis()));
    }
}

#[test]
fn an_unknown_format_is_named_before_anything_else_is_judged() {
    let newer = DocumentError::UnknownFormat { kind: "genesis", found: 2, supported: 1 };
    assert_eq!(Genesis::from_file_bytes(b"format = 2\nnovelty = true"), Err(newer.into()));
    assert!(fault("").contains("not a genesis file"));
}

#[test]
fn a_mistake_is_named_with_its_line() {
    assert!(fault(text().replace("epoch_ms", "epoch")).starts_with("line 4: unknown field `epoch`"));
    assert!(fault(text().replace("coins =", "colour = 1\ncoins =")).contains("unknown field `colour`"));
    assert!(fault(text().replace("\"1000000\"", "\"-1\"")).contains("is not an amount"));
    assert!(fault(b"format = 1\n# caf\xe9").contains("(line 2)"));
    assert!(fault(b"\xff\xfef\0o").contains("neither UTF-8 nor UTF-16"));
}

#[test]
fn a_genesis_that_could_not_run_is_refused() {
    let mut rich = genesis();
    rich.allocations[0].amount = Amount(u64::MAX / 2);
    assert_eq!(rich.check(), Err(GenesisError::Supply));
    assert_eq!(Genesis { epoch_ms: 10, ..genesis() }.check(), Err(GenesisError::EpochTooShort));
    let possession = genesis().committee.members()[0].possession.to_string();
    assert!(fault(text().replace(&possession, &"0".repeat(192))).contains("no valid proof"));
}

#[test]
fn a_strangers_text_cannot_steer_a_terminal() {
    assert_eq!(printable("é\n\u{1b}[2J\u{202e}"), "é\\n\\u{1b}[2J\\u{202e}");
}
