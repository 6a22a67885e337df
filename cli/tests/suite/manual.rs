//! The manual against the binary.

use std::fs;
use std::path::Path;

use crate::support::Shell;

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
fn reference(shell: &Shell, words: &str) -> String {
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
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/commands.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, &page).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == page,
        "docs/commands.md is out of date; its first lines tell how to rewrite it"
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
        if path.is_dir() {
            text += &sources(&path);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            text += &fs::read_to_string(path).unwrap();
        }
    }
    text
}

#[test]
fn every_row_of_the_threat_model_names_a_check_that_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let crates = ["chain", "cli", "client", "consensus", "files", "node", "replica", "testnet"];
    let sources = crates.map(|folder| sources(&root.join(folder))).concat();
    let scenarios = Shell::new().text("scenario list");
    let exists = |name: &str| {
        let is_invariant = sources.contains(&format!("{name}: holds(Check::"));
        let is_scenario = scenarios.lines().any(|line| line.split(' ').next() == Some(name));
        is_invariant || is_scenario || sources.contains(&format!("fn {name}("))
    };

    let page = fs::read_to_string(root.join("docs/threat-model.md")).unwrap();
    for row in page.lines().filter(|line| line.starts_with("| ")) {
        let check = row.trim_end_matches(" |").rsplit(" | ").next().unwrap();
        let names: Vec<_> = check.split('`').skip(1).step_by(2).collect();
        assert!(check == "checked by" || !names.is_empty(), "no check in {row}");
        for name in names {
            assert!(exists(name), "there is no test, scenario or invariant {name}");
        }
    }
}
