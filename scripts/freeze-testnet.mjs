// Makes the stored testnet that the upgrade tests open, with the binary of a release:
//
//   node scripts/freeze-testnet.mjs path/to/vers cli/tests/data/testnet-v1
//
// It has history past the window, a large block there and one in the window, and a round that was
// cut short. answers.json holds what the release itself said of it.
import { execFileSync } from "node:child_process";
import { createPrivateKey, sign } from "node:crypto";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";

const [program, dir] = process.argv.slice(2);
const vers = (words) => JSON.parse(execFileSync(program, [...words.split(" "), "--dir", dir, "--json"]));
const read = (name) => readFileSync(join(dir, name), "utf8");
const homes = [0, 1, 2, 3, 4].map((node) => `node-${node}`);

vers("testnet up --nodes 5 --shards 2 --rounds 1");
for (const home of homes) {
  const path = `${home}/config.toml`;
  writeFileSync(join(dir, path), read(path).replace("window = 128", "window = 4"));
}
const { nodes } = vers("testnet up --detach");

async function call(method, ...params) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: `vers_${method}`, params });
  const { result, error } = await (await fetch(nodes[0].rpc, { method: "POST", body })).json();
  if (error) throw new Error(error.message);
  return result;
}

async function until(poll) {
  for (;;) {
    const value = await poll();
    if (value) return value;
    await setTimeout(5);
  }
}

const { chain } = await call("status");

/** Submits `count` transfers of 1 from a row of shard 0 to account 1.0, and gives the last hash. */
async function submit(row, count) {
  const seed = JSON.parse(read(`keys/0.${row}.key`)).secret;
  const der = Buffer.from(`302e020100300506032b657004220420${seed}`, "hex");
  const key = createPrivateKey({ key: der, format: "der", type: "pkcs8" });
  const transfers = Array.from({ length: count }, (_, nonce) => {
    const fields = Buffer.alloc(37);
    fields.writeUInt32LE(row, 2);
    fields.writeUInt32LE(nonce, 6);
    fields.writeUInt16LE(1, 15);
    fields.writeUInt32LE(1, 21);
    const message = Buffer.concat([Buffer.from("vers 1 transfer"), Buffer.from(chain, "hex"), fields]);
    const transfer = { from: `0.${row}`, nonce: String(nonce), to: { account: "1.0" }, amount: "1", fee: "0" };
    return { transfer, signature: sign(null, message, key).toString("hex") };
  });
  return (await call("submitBatch", transfers)).at(-1).hash;
}

async function finalize(row, count) {
  const hash = await submit(row, count);
  return (await until(() => call("transfer", hash))).round;
}

const old = await finalize(0, 640);
// The rounds are counted so that node 0, which stays up, leads shard 0 in the unfinished one.
await until(async () => {
  const { round } = await call("status");
  return round > old + 5 && round % 3 === 2;
});
const last = await finalize(1, 360);
const accounts = [...(await call("accounts", "0.0", 10)), ...(await call("accounts", "1.0", 10))];
const blocks = [];
for (let round = 1; round <= last; round++) {
  blocks.push((await call("blocks", round)).map(({ hash, bytes }) => ({ hash, bytes })));
}

// Three nodes are too few to finish a round, but they sign a block, reports and votes in it.
for (const { pid } of nodes.slice(3)) process.kill(pid, "SIGKILL");
const unfinished = await submit(2, 1);
await setTimeout(4000);
const status = await call("status");
const rounds = [];
for (let round = 1; round <= status.round; round++) rounds.push(await call("round", round));
for (const { pid } of nodes.slice(0, 3)) process.kill(pid, "SIGKILL");
if (status.round !== last || last % 3 !== 0) throw new Error("a round slipped in; delete the folder and run this again");

for (const home of homes) {
  for (const name of ["endpoints.json", "lock", "node.log"]) rmSync(join(dir, home, name));
}
writeFileSync(join(dir, "answers.json"), `${JSON.stringify({ status, rounds, blocks, accounts, unfinished })}\n`);
