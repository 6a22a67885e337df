// Prints the Cargo.toml of a user of a release, with the present libraries in place of the released
// ones. Its binary is the release's command line, and its example is the program from program.mjs.
//
//   node manifest.mjs COMMIT RELEASED_CARGO_METADATA_JSON PROGRAM_RS
import { readFileSync } from "node:fs";
import { readJson } from "./rustdoc.mjs";

const [commit, metadata, program] = process.argv.slice(2);
const { packages } = readJson(metadata);
const cli = packages.find(({ name }) => name === "vers-cli");
const named = new Set(readFileSync(program, "utf8").match(/(?<![:\w])\w+(?=::)/g));

// Other crates keep their released version requirements. So if a type in a signature now comes from
// an incompatible version of its crate, the program does not compile.
const dependencies = new Map();
for (const { name: dependent, dependencies: all } of packages) {
  for (const { name, req, path, features, uses_default_features } of all.filter(({ kind }) => !kind)) {
    if (dependent !== cli.name && !named.has(name.replaceAll("-", "_"))) continue;
    const fromRegistry = `version = "${req}", default-features = ${uses_default_features}`;
    const origin = path ? "workspace = true" : fromRegistry;
    dependencies.set(name, `${name} = { ${origin}, features = ${JSON.stringify(features)} }`);
  }
}

console.log(`[package]
name = "user-of-${commit}"
description = ${JSON.stringify(cli.description)}
version = "${cli.version}"
edition = "${cli.edition}"

[[bin]]
name = "cli-of-${commit}"
path = "src/main.rs"

[[example]]
name = "api-of-${commit}"
path = "api.rs"

[lints.rust]
deprecated = "allow"

[dependencies]
${[...dependencies.values()].join("\n")}`);
