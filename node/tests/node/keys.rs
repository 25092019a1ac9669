use crate::assert_mentions;
use cuttlefish_node::{generate_keys, read_key_file, write_key_file};
use std::{fs, os::unix::fs::PermissionsExt};

#[test]
fn a_key_file_is_private_and_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let (path, keys) = (folder.path().join("key.toml"), generate_keys());
    write_key_file(&path, &keys).unwrap();

    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert_mentions(write_key_file(&path, &generate_keys()).unwrap_err(), "exists");
    assert_eq!(read_key_file(&path).unwrap().identity().seed(), keys.identity().seed());
}

#[test]
fn a_damaged_key_file_is_refused_without_showing_the_secret() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("key.toml");
    write_key_file(&path, &generate_keys()).unwrap();
    let text = fs::read_to_string(&path).unwrap();
    let secret = text.rsplit('"').nth(1).unwrap();

    for (damaged, cause) in [
        (text.replace(secret, &"ab".repeat(32)), "does not belong to its `public` key"),
        (text.replace(secret, &secret[..62]), "expected 64 hex digits"),
        (text.replace("format = 1", "format = 9"), "validator key format 9"),
    ] {
        fs::write(&path, damaged).unwrap();
        let error = read_key_file(&path).err().unwrap().to_string();
        assert_mentions(&error, cause);
        assert!(!error.contains(&secret[..16]));
    }
}
