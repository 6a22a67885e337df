// Signs a transfer and submits it, with nothing but Node.js 20:
//   node send.mjs URL KEY_FILE FROM TO AMOUNT
import { createPrivateKey, sign } from "node:crypto";
import { readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";

const [url, keyFile, from, to, amount] = process.argv.slice(2);

async function call(method, params) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  const { result, error } = await (await fetch(url, { method: "POST", body })).json();
  if (error) throw new Error(error.message);
  return result;
}

// Amounts and nonces stay strings or BigInts. A Number would round them past 2^53.
function littleEndian(value, length) {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt(value));
  return bytes.subarray(0, length);
}

function account(id) {
  const [shard, row] = id.split(".");
  return Buffer.concat([littleEndian(shard, 2), littleEndian(row, 4)]);
}

const { chain, min_fee: fee = "0" } = await call("vers_status", []);
const { nonce } = await call("vers_account", [from]);
const transfer = { from, nonce, to: { account: to }, amount, fee };
const message = Buffer.concat([
  Buffer.from("vers 1 transfer"),
  Buffer.from(chain, "hex"),
  account(from),
  littleEndian(nonce, 8),
  Buffer.of(0),
  account(to),
  littleEndian(amount, 8),
  littleEndian(transfer.fee, 8),
]);

const halves = JSON.parse(readFileSync(keyFile));
const [d, x] = [halves.secret, halves.public].map((hex) => Buffer.from(hex, "hex").toString("base64url"));
const key = createPrivateKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", d, x } });
const hash = await call("vers_submit", { transfer, signature: sign(null, message, key).toString("hex") });

let final;
while (!(final = await call("vers_transfer", [hash]))) await setTimeout(100);
console.log(JSON.stringify(final));
