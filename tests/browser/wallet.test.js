import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { test } from "node:test";
import { browse, eventually, shell } from "./support.js";

/** Runs in the page: pays 9 from 0.0 to 0.1, and follows the rounds until that is final. */
async function pay({ url, jwk }) {
  const request = (method, params) => JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  const call = async (method, params) => {
    const answer = await fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body: request(method, params) });
    return (await answer.json()).result;
  };
  const littleEndian = (value, length) => [...new Uint8Array(BigUint64Array.of(BigInt(value)).buffer, 0, length)];
  const account = (row) => [...littleEndian(0, 2), ...littleEndian(row, 4)];
  const { chain } = await call("vers_status", []);
  const message = Uint8Array.from([
    ...new TextEncoder().encode("vers 1 transfer"),
    ...chain.match(/../g).map((byte) => parseInt(byte, 16)),
    ...account(0), ...littleEndian(0, 8), 0, ...account(1), ...littleEndian(9, 8), ...littleEndian(0, 8),
  ]);
  const key = await crypto.subtle.importKey("jwk", jwk, "Ed25519", false, ["sign"]);
  const bytes = new Uint8Array(await crypto.subtle.sign("Ed25519", key, message));
  const signature = [...bytes].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  const transfer = { from: "0.0", nonce: "0", to: { account: "0.1" }, amount: "9", fee: "0" };
  const hash = await call("vers_submit", { transfer, signature });

  const socket = new WebSocket(url.replace("http", "ws"));
  return new Promise((resolve, reject) => {
    socket.onopen = () => socket.send(request("vers_subscribe", []));
    socket.onerror = () => reject(new Error("no WebSocket"));
    socket.onmessage = async () => {
      const receipt = await call("vers_receipt", [hash]);
      if (receipt.state === "final") resolve(receipt);
    };
  });
}

/** Runs in the page: starts a repair in the two ways that need no preflight. */
async function meddle(url) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "vers_repair" });
  await fetch(url, { method: "POST", mode: "no-cors", body });
  const socket = new WebSocket(url.replace("http", "ws"));
  return new Promise((resolve) => {
    socket.onopen = () => resolve("open");
    socket.onerror = () => resolve("refused");
  });
}

test("a page on another port pays and follows its transfer, and a foreign one is refused", async (t) => {
  const vers = shell(t);
  vers.start("testnet up --nodes 4 --shards 1");
  await eventually(() => vers.json("round 1 --node 0"));
  const url = vers.json("testnet status").nodes[0].rpc;
  const site = createServer((_, response) => response.end("<!doctype html><title>wallet</title>")).listen(0, "127.0.0.1");
  await once(site, "listening");
  t.after(() => {
    site.close();
    site.closeAllConnections();
  });
  const { port } = site.address();

  const halves = JSON.parse(readFileSync(vers.path("vers-testnet/keys/0.0.key")));
  const [d, x] = [halves.secret, halves.public].map((hex) => Buffer.from(hex, "hex").toString("base64url"));
  const { page, errors } = await browse(t, `http://127.0.0.1:${port}`, ["--host-resolver-rules=MAP foreign.test 127.0.0.1"]);
  const receipt = await page.evaluate(pay, { url, jwk: { kty: "OKP", crv: "Ed25519", d, x } });
  assert.equal(vers.json(`tx ${receipt.hash} --node 0`).round, receipt.round);
  assert.equal(vers.json("account 0.1 --node 0").balance, "1000000009");

  await page.goto(`http://foreign.test:${port}`);
  assert.equal(await page.evaluate(meddle, url), "refused");
  assert.equal(vers.json("status --node 0").repair, null);
  await page.goto(`http://localhost:${port}`);
  assert.equal(await page.evaluate(meddle, url), "open");
  assert.notEqual(vers.json("status --node 0").repair, null);
  assert.deepEqual(errors, []);
});
