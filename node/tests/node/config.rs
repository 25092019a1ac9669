use crate::assert_mentions;
use cuttlefish_crypto::PublicKey;
use cuttlefish_node::{Behaviour, Config, ConfigError, Peer};
use std::{fs, time::Duration};

const LEAST: &str = r#"format = 1
listen = "127.0.0.1:9000"
metrics = "127.0.0.1:9100"
genesis = "genesis.toml"
key = "key.toml"
store = "store"
"#;

fn read(bytes: impl AsRef<[u8]>) -> Result<Config, ConfigError> {
    let folder = tempfile::tempdir().expect("a folder");
    let path = folder.path().join("node.toml");
    fs::write(&path, bytes).expect("a file");
    Config::read(path)
}

fn defaults() -> Config {
    Config::new(([127, 0, 0, 1], 9000).into(), ([127, 0, 0, 1], 9100).into())
}

#[test]
fn what_is_left_out_takes_its_default() {
    assert_eq!(read(LEAST).unwrap(), defaults());
}

#[test]
fn every_setting_survives_saving() {
    let peer = Peer { key: PublicKey([7; 32]), address: "validator-1:9000".into() };
    let mut config = defaults();
    (config.delay, config.report_fault_for) = (Duration::from_millis(50), Duration::from_secs(15));
    (config.archive, config.seeds, config.addresses) = (true, vec![peer.clone()], vec![peer]);
    config.limits.max_clients = 7;
    (config.testing.hold_consensus, config.testing.byzantine) = (true, Some(Behaviour::HidesCertificates));

    assert_eq!(read(config.to_toml().unwrap()).unwrap(), config);
}

#[test]
fn an_address_that_the_first_release_took_is_read_and_saved_though_nobody_could_dial_it() {
    for address in ["0.0.0.0:9000", "host:0", "2001:db8::1", "10.1:9000", "a..b:1"] {
        let config = read(format!("{LEAST}[[seeds]]\nkey = \"{}\"\naddress = \"{address}\"\n", PublicKey([7; 32])));
        assert_eq!(read(config.unwrap().to_toml().unwrap()).unwrap().seeds[0].address, address);
    }
}

#[test]
fn paths_are_taken_from_the_files_folder() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("node.toml");
    fs::write(&path, LEAST.replace("\"store\"", "\"/data\"")).unwrap();

    let config = Config::load(&path).unwrap();
    assert_eq!((config.key, config.store), (folder.path().join("key.toml"), "/data".into()));
}

#[test]
fn a_file_from_any_editor_reads_the_same() {
    let windows = format!("\u{feff}{}", LEAST.replace('\n', "  \r\n"));
    assert_eq!(read(&windows).unwrap(), defaults());
    assert_eq!(read(windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap(), defaults());
}

#[test]
fn a_mistake_is_named_with_its_file() {
    let key = PublicKey([7; 32]);
    for (addition, cause) in [
        ("retain = 3", "line 7: unknown field `retain`"),
        ("[limits]\nclients = 3", "unknown field `clients`"),
        ("[testing]\nbyzantine = \"evil\"", "signs-everything"),
        ("[testing]\nbyzantine = \"twins\"", "claims-spent, lies-in-reads"),
        ("retain_epochs = 0", "nonzero"),
        ("delay = \"soon\"", "expected a duration"),
        ("[limits]\ncertificates_mib = 1", "`limits.certificates_mib` is 1, but must be from 40"),
        ("[testing]\nloss = nan", "`testing.loss` is NaN"),
        (&format!("[[seeds]]\nkey = \"{key}\"\naddress = \"nowhere\""), "\"nowhere\" is not of the form host:port"),
    ] {
        let error = read(format!("{LEAST}{addition}\n")).unwrap_err();
        assert_mentions(&error, "node.toml");
        assert_mentions(&error, cause);
    }
}

#[test]
fn a_later_format_is_refused_by_name_before_its_new_keys() {
    assert_mentions(read("format = 2\nnovelty = true").unwrap_err(), "validator config format 2");
}

#[test]
fn the_manuals_example_is_the_defaults() {
    let manual = include_str!("../../../docs/operations.md");
    let example = manual.split("```toml\n").nth(1).and_then(|rest| rest.split("```").next()).unwrap();
    assert_eq!(read(example).unwrap(), defaults());
}
