//! The manual against the binary.

use std::fs;
use std::path::{Path, PathBuf};

use vers_node::MessageKind;

use crate::support::Shell;

const CRATES: [&str; 12] = [
    "chain",
    "cli",
    "client",
    "coding",
    "consensus",
    "files",
    "mirror",
    "node",
    "python",
    "replica",
    "rpc",
    "testnet",
];

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The commands that a help text lists, without `help` itself.
pub(crate) fn subcommands(help: &str) -> impl Iterator<Item = &str> {
    help.lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty())
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
}

/// The help of a command and of all those under it.
pub(crate) fn reference(shell: &Shell, words: &str) -> String {
    let help = shell.text(&format!("{words} --help"));
    // The output flags are the same for every command, so only the first lists them.
    let parts: Vec<_> = help
        .trim_end()
        .split("\n\n")
        .filter(|part| words.is_empty() || !part.starts_with("Output:"))
        .collect();
    let mut page = format!("\n## vers{words}\n\n```text\n{}\n```\n", parts.join("\n\n"));
    for name in subcommands(&help) {
        page += &reference(shell, &format!("{words} {name}"));
    }
    page
}

#[test]
fn the_command_reference_is_the_binarys_help() {
    let page = format!(
        "# Commands\n\nThis page is generated from `--help`. \
         `UPDATE_DOCS=1 cargo test --workspace command_reference` rewrites it.\n{}",
        reference(&Shell::new(), "")
    );
    let path = root().join("docs/reference/commands.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, &page).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == page,
        "docs/reference/commands.md is out of date; its first lines tell how to rewrite it"
    );
}

#[test]
fn completions_name_the_commands() {
    assert!(Shell::new().text("completions bash").contains("explore"));
}

/// The text of every Rust file under a folder.
fn sources(folder: &Path) -> String {
    let mut text = String::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() && !path.ends_with("target") && !path.ends_with(".venv") {
            text += &sources(&path);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            text += &fs::read_to_string(path).unwrap();
        }
    }
    text
}

#[test]
fn every_row_of_the_threat_model_names_a_check_that_exists() {
    let root = root();
    let sources = CRATES.map(|folder| sources(&root.join(folder))).concat();
    let scenarios = Shell::new().text("scenario list");
    let exists = |name: &str| {
        let is_invariant = sources.contains(&format!("{name}: holds(Check::"));
        let is_scenario = scenarios.lines().any(|line| line.split(' ').next() == Some(name));
        is_invariant || is_scenario || sources.contains(&format!("fn {name}("))
    };

    let page = fs::read_to_string(root.join("docs/internals/threat-model.md")).unwrap();
    for row in page.lines().filter(|line| line.starts_with("| ")) {
        let check = row.trim_end_matches(" |").rsplit(" | ").next().unwrap();
        let names: Vec<_> = check.split('`').skip(1).step_by(2).collect();
        assert!(check == "checked by" || !names.is_empty(), "no check in {row}");
        for name in names {
            assert!(exists(name), "there is no test, scenario or invariant {name}");
        }
    }
}

/// The path and the text of each page of the manual.
fn pages() -> Vec<(PathBuf, String)> {
    let folders = ["guides", "reference", "internals"]
        .map(|folder| fs::read_dir(root().join("docs").join(folder)).unwrap());
    let mut paths: Vec<_> =
        folders.into_iter().flatten().map(|entry| entry.unwrap().path()).collect();
    paths.extend(["README.md", "CONTRIBUTING.md"].map(|name| root().join(name)));
    paths.into_iter().map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

#[test]
fn every_source_file_that_the_manual_names_exists() {
    let mut checked = 0;
    for (page, text) in pages() {
        for code in text.split('`') {
            let Some((folder, _)) = code.split_once('/') else { continue };
            if CRATES.contains(&folder) && !code.contains(' ') {
                assert!(root().join(code).exists(), "{} names {code}", page.display());
                checked += 1;
            }
        }
    }
    assert!(checked > 30, "only {checked} paths were found");
}

/// The anchor that GitHub gives to a heading.
fn anchor(heading: &str) -> String {
    let title = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    title.chars().filter(|&c| c.is_alphanumeric() || c == '-' || c == '_').collect()
}

#[test]
fn every_link_within_the_manual_leads_to_its_heading() {
    for (page, text) in pages() {
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.starts_with("http")) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            assert!(target.exists(), "{} links to {link}", page.display());
            if !wanted.is_empty() {
                let target = fs::read_to_string(target).unwrap();
                let mut headings = target.lines().filter(|line| line.starts_with('#'));
                assert!(
                    headings.any(|line| anchor(line) == wanted),
                    "{} links to {link}",
                    page.display()
                );
            }
        }
    }
}

#[test]
fn the_table_of_messages_has_every_kind() {
    let page = fs::read_to_string(root().join("docs/internals/protocol.md")).unwrap();
    let rows: String = page.lines().filter(|line| line.starts_with("| `")).collect();
    for kind in MessageKind::all() {
        let name = match kind {
            MessageKind::Consensus(kind) => format!("`{kind:?}`"),
            other => format!("`{other:?}`"),
        };
        assert!(rows.contains(&name), "docs/internals/protocol.md has no row for {name}");
    }
}

#[test]
fn the_reference_of_the_configuration_has_every_key_with_its_default() {
    let shell = Shell::new();
    let key = shell.text("key new node/node.key").trim().to_owned();
    shell.write("accounts.csv", format!("shard,owner,balance\n0,{key},1\n"));
    shell.text(&format!("genesis --node {key} --shards 1 --accounts accounts.csv"));
    shell.text("node init --home node --genesis genesis.json");
    let page = fs::read_to_string(root().join("docs/reference/config.md")).unwrap();

    let (mut table, mut keys) = (String::new(), 0);
    for line in shell.read("node/config.toml").lines() {
        if let Some(name) = line.strip_prefix('[') {
            table = name.replace(']', ".");
        }
        let Some((key, value)) = line.trim_start_matches("# ").split_once(" = ") else { continue };
        let row =
            page.lines().find(|row| row.starts_with(&format!("| `{table}{key}` |"))).expect(key);
        if value.parse::<u64>().is_ok() || value.parse::<bool>().is_ok() {
            assert_eq!(row.split(" | ").nth(1).unwrap().replace(',', ""), value, "{key}");
        }
        keys += 1;
    }
    assert!(keys > 12, "only {keys} keys were found");
}
