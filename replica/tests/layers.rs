//! The crate's modules import in one direction only: that of the table in `src/lib.rs`.

#![cfg(test)]

use std::fs;
use std::path::Path;

/// The source of a file or of all files under a folder, without unit tests.
fn source(path: &Path) -> String {
    if path.is_dir() {
        return fs::read_dir(path).unwrap().map(|entry| source(&entry.unwrap().path())).collect();
    }
    if path.components().any(|part| part.as_os_str() == "tests.rs") {
        return String::new();
    }
    let text = fs::read_to_string(path).unwrap();
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    code.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

#[test]
fn each_module_imports_only_from_those_above_it() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = fs::read_to_string(src.join("lib.rs")).unwrap();
    let rows = root.lines().filter_map(|line| line.strip_prefix("//! | `")?.split('`').next());
    let layers: Vec<&str> = rows.collect();

    for entry in fs::read_dir(&src).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if ["lib", "testing"].contains(&module) {
            continue;
        }
        let place = layers.iter().position(|&layer| layer == module);
        let allowed = &layers[..=place.unwrap_or_else(|| panic!("{module} is not in the table"))];
        for rest in source(&path).split("crate::").skip(1) {
            let imported = rest.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap();
            assert!(
                allowed.contains(&imported),
                "{module} imports crate::{}",
                rest.lines().next().unwrap()
            );
        }
    }
}
