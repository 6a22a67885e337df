use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use tempfile::{NamedTempFile, TempDir};
use vers_chain::SecretKey;
use vers_node::home::{Config, Home, key_file};

#[test]
fn an_allowed_origin_has_no_path() {
    let listed = config("[rpc]\nallowed_origins = [\"https://a.example:8443\", \"*\"]").unwrap();
    assert_eq!(config(&listed.to_toml()).unwrap().rpc, listed.rpc);
    assert!(listed.to_toml().contains("version = 2"));
    for bad in ["a.example", "https://a.example/", "https://*.example"] {
        assert!(
            config(&format!("[rpc]\nallowed_origins = [{bad:?}]"))
                .unwrap_err()
                .contains("expected \"*\" or an origin")
        );
    }
}

fn config(text: &str) -> Result<Config, String> {
    let dir = tempfile::tempdir().unwrap();
    let home = Home::new(dir.path());
    fs::write(home.config_path(), text).unwrap();
    home.config().map_err(|error| error.to_string())
}

#[test]
fn a_configuration_comes_back_from_its_commented_file() {
    let mut written = Config::default();
    written.p2p.bootstrap = vec!["node0.example.org:7100".to_owned().try_into().unwrap()];
    written.window = 9;
    written.genesis = "a \"quoted\" name.json".into();
    assert_eq!(config(&written.to_toml()), Ok(written));
}

#[test]
fn a_configuration_keeps_its_host_names_and_only_then_is_of_version_2() {
    let address = |text: &str| text.to_owned().try_into().unwrap();
    let mut written = Config::default();
    written.p2p.set_listen(address("[::]:7100"));
    assert_eq!(config(&written.to_toml()).unwrap().version, 1);

    written.p2p.set_listen(address("peers.example.org:7100"));
    written.p2p.set_advertise(vec![address("192.0.2.1:1"), address("nat.example.org:2")]);
    written.rpc.set_listen(address("localhost:7200"));
    let read = config(&written.to_toml()).unwrap();
    assert_eq!((read.version, read.p2p, read.rpc), (2, written.p2p, written.rpc));
}

#[test]
fn a_bad_configuration_names_the_line_and_the_nearest_key() {
    for (name, text, expected) in [
        (
            "a misspelt key",
            "\n[p2p]\nbootsrap = []",
            "line 3: unknown key `bootsrap`; did you mean `bootstrap`?",
        ),
        ("an address with no port", "[p2p]\nbootstrap = [\"somewhere\"]", "expected HOST:PORT"),
        ("a count of zero", "window = 0", "window is 0, expected 1 or more"),
        ("a newer version", "version = 3\nnovelty = 1", "format version 3"),
    ] {
        let error = config(text).expect_err(name);
        assert!(error.contains(expected), "{name}: {error}");
    }
}

/// A key whose secret is `abab…`, and the file in `dir` that it was written to.
fn written_key(dir: &TempDir) -> (SecretKey, PathBuf) {
    let key = SecretKey::from_seed([0xab; 32]);
    let path = dir.path().join("a.key");
    key_file::write(&path, &key, None).unwrap();
    (key, path)
}

#[test]
fn only_its_owner_can_read_a_key_file() {
    let dir = tempfile::tempdir().unwrap();
    let (_, path) = written_key(&dir);
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_key_file_is_never_overwritten() {
    let dir = tempfile::tempdir().unwrap();
    let (key, path) = written_key(&dir);
    assert!(key_file::write(&path, &SecretKey::generate(), None).is_err());
    assert_eq!(key_file::read(&path).unwrap().public(), key.public());
}

#[test]
fn neither_an_error_nor_debug_output_quotes_a_secret() {
    let dir = tempfile::tempdir().unwrap();
    let (key, path) = written_key(&dir);
    fs::write(&path, fs::read_to_string(&path).unwrap().replacen("abab", "ab", 1)).unwrap();
    assert!(!key_file::read(&path).unwrap_err().to_string().contains("abab"));
    assert!(!format!("{key:?}").contains("abab"));
}

#[test]
fn a_key_file_of_version_1_opens() {
    // The first test vector of RFC 8032.
    let public = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";
    let secret = "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60";
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, format!(r#"{{"version": 1, "public": "{public}", "secret": "{secret}"}}"#))
        .unwrap();
    assert_eq!(key_file::read(file.path()).unwrap().public().to_string(), public);
}
