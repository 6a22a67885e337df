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
