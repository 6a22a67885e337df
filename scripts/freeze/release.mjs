// What the scripts that freeze a testnet share: driving a release's binary and its RPC. They take
// the binary and the testnet's folder as their first two arguments.
import { execFileSync } from "node:child_process";
import { createPrivateKey, sign } from "node:crypto";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";

export const [program, dir] = process.argv.slice(2);

export const run = (...words) => execFileSync(program, words, { encoding: "utf8", stdio: "pipe" });
/** Runs a command on the testnet, and gives its result. */
export const vers = (words) => JSON.parse(run(...words.split(" "), "--dir", dir, "--json"));
export const read = (name) => readFileSync(join(dir, name), "utf8");
export const write = (name, text) => writeFileSync(join(dir, name), text);

export async function until(poll) {
  for (;;) {
    const value = await poll();
    if (value) return value;
    await setTimeout(5);
  }
}

/** A client of the node at a URL. */
export async function connect(url) {
  async function call(method, ...params) {
    const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: `vers_${method}`, params });
    // A kept connection could time out unnoticed while a command blocks this thread.
    const headers = { connection: "close" };
    const { result, error } = await (await fetch(url, { method: "POST", headers, body })).json();
    if (error?.message.includes("busy")) return setTimeout(100).then(() => call(method, ...params));
    if (error) throw new Error(error.message);
    return result;
  }

  const { chain, min_fee: fee = "0" } = await call("status");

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
      fields.writeBigUInt64LE(BigInt(fee), 29);
      const message = Buffer.concat([Buffer.from("vers 1 transfer"), Buffer.from(chain, "hex"), fields]);
      const transfer = { from: `0.${row}`, nonce: String(nonce), to: { account: "1.0" }, amount: "1", fee };
      return { transfer, signature: sign(null, message, key).toString("hex") };
    });
    return (await call("submitBatch", transfers)).at(-1).hash;
  }

  /** As `submit`, but it waits, and gives the round in which the last became final. */
  async function finalize(row, count) {
    const hash = await submit(row, count);
    return (await until(() => call("transfer", hash))).round;
  }

  /** The results of a method for each round from `first` to `last`. */
  async function eachRound(method, last, first = 1) {
    const results = [];
    for (let round = first; round <= last; round++) results.push(await call(method, round));
    return results;
  }

  return {
    call,
    submit,
    finalize,
    accounts: async () => [...(await call("accounts", "0.0", 10)), ...(await call("accounts", "1.0", 10))],
    rounds: (last) => eachRound("round", last),
    blocks: async (last, first) =>
      (await eachRound("blocks", last, first)).map((blocks) => blocks.map(({ hash, bytes }) => ({ hash, bytes }))),
  };
}

export function kill(nodes) {
  for (const { pid } of nodes) process.kill(pid, "SIGKILL");
}

/** Deletes the files that tell of this machine, and stores what the release answered. */
export function finish(answers) {
  for (const home of readdirSync(dir).filter((name) => name.startsWith("node-"))) {
    for (const name of ["endpoints.json", "lock", "node.log"]) rmSync(join(dir, home, name), { force: true });
  }
  write("answers.json", `${JSON.stringify(answers)}\n`);
}
