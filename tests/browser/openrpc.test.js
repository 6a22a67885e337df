// The OpenRPC document, held against the real answers of a voting node and of a mirror.
import assert from "node:assert/strict";
import { createPrivateKey, sign } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import metaSchema from "@open-rpc/meta-schema";
import Ajv from "ajv";
import { browse, eventually, inRepository, shell } from "./support.js";

const openrpc = JSON.parse(readFileSync(inRepository("rpc/openrpc.json")));
const methods = new Map(openrpc.methods.map((method) => [method.name, method]));
const hasTag = (name, tag) => methods.get(name).tags?.some((found) => found.name === tag);

/** The schema with no keys allowed beyond those that it lists, so that an undocumented key fails. */
function closed(schema) {
  if (Array.isArray(schema)) return schema.map(closed);
  if (schema === null || typeof schema !== "object") return schema;
  const copy = Object.fromEntries(Object.entries(schema).map(([key, value]) => [key, closed(value)]));
  return copy.type === "object" && copy.properties ? { additionalProperties: false, ...copy } : copy;
}

function assertFits(value, schema, what) {
  const ajv = new Ajv({ strict: false, validateFormats: false });
  const fits = ajv.validate(closed({ ...schema, components: openrpc.components }), value);
  assert.ok(fits, `${what}: ${ajv.errorsText()} in ${JSON.stringify(value).slice(0, 2000)}`);
}

function assertParamsFit(name, params) {
  const listed = new Map(methods.get(name).params.map((param) => [param.name, param]));
  for (const [key, value] of Object.entries(params)) assertFits(value, listed.get(key).schema, `${name}(${key})`);
  for (const { name: key, required } of listed.values()) assert.ok(!required || key in params, `${name} needs ${key}`);
}

async function post(url, method, params) {
  const answer = await fetch(url, { method: "POST", body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }) });
  return answer.json();
}

/** A transfer from 0.1 to 0.2, with its signature. */
function signed(vers, chain, nonce, fee) {
  const halves = JSON.parse(readFileSync(vers.path("vers-testnet/keys/0.1.key")));
  const [d, x] = [halves.secret, halves.public].map((hex) => Buffer.from(hex, "hex").toString("base64url"));
  const key = createPrivateKey({ key: { kty: "OKP", crv: "Ed25519", d, x }, format: "jwk" });
  const number = (value, length) => Buffer.from(BigUint64Array.of(BigInt(value)).buffer, 0, length);
  const fields = [[0, 2], [1, 4], [nonce, 8], [0, 1], [0, 2], [2, 4], [7, 8], [fee, 8]].map((field) => number(...field));
  const message = Buffer.concat([Buffer.from("vers 1 transfer"), Buffer.from(chain, "hex"), ...fields]);
  const transfer = { from: "0.1", nonce: String(nonce), to: { account: "0.2" }, amount: "7", fee: String(fee) };
  return { transfer, signature: sign(null, message, key).toString("hex") };
}

/** Runs in a page, since Node.js 18 has no WebSocket: the answers to subscribing and unsubscribing, and a notification. */
function converse({ url, params }) {
  const socket = new WebSocket(url.replace("http", "ws"));
  const call = (id, method, params) => socket.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }));
  const heard = {};
  return new Promise((resolve) => {
    socket.onopen = () => call("subscribed", "vers_subscribe", params);
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      if (message.params && !heard.notified) call("unsubscribed", "vers_unsubscribe", { subscription: heard.subscribed });
      heard[message.id ?? "notified"] ??= message.result ?? message.params.result;
      if (message.id === "unsubscribed") resolve(heard);
    };
  });
}

test("the document is valid OpenRPC", () => {
  // OpenRPC's own schema leaves each JSON schema to a meta-schema on the web. The other test compiles those.
  const offline = JSON.stringify(metaSchema.openrpcDocument)
    .replaceAll(/"\$ref":"https:[^"]*"/g, '"type":["object","boolean","string"]')
    .replace(/"\$schema":"https:[^"]*",/, "");
  const isValid = new Ajv({ strict: false, validateFormats: false }).compile(JSON.parse(offline));
  assert.ok(isValid(openrpc), JSON.stringify(isValid.errors));
  assert.ok(!isValid({ ...openrpc, methods: [{ name: "lacks_params" }] }));
});

test("every method takes the documented parameters and gives the documented answer", async (t) => {
  const vers = shell(t);
  vers.start("testnet up --mirror --scenario discrepancy");
  await eventually(() => vers.json("round 3"));
  vers.json("testnet amend --min-fee 1");
  const paid = vers.json("send --from 1.0 --to 2.1 --amount 5");
  const owner = vers.json("account 2.1").owner;
  const { chain } = vers.json("status");
  vers.json("amend new --out fee.json --min-fee 2");
  const { amendment } = JSON.parse(readFileSync(vers.path("fee.json")));
  const { nodes, mirror } = vers.json("testnet status");
  await eventually(() => vers.json(`round ${paid.round} --rpc ${mirror.rpc}`));
  const { page } = await browse(t, `${nodes[0].rpc}/health`);

  for (const [url, lacks, nonce] of [[nodes[1].rpc, "mirror only", 5], [mirror.rpc, "voting node only", 8]]) {
    const waiting = (await post(url, "vers_submit", signed(vers, chain, nonce + 2, 1))).result;
    const calls = [
      ...["status", "peers", "members", "evidence", "epochs", "network", "repair", "round", "certificate"].map((name) => [name, {}]),
      ...["account", "pending", "accountProof"].map((name) => [name, { id: "0.1" }]),
      ...[paid.hash, waiting, "07".repeat(32)].flatMap((hash) => [["receipt", { hash }], ["transfer", { hash }]]),
      ["transfer", { hash: paid.hash, round: paid.round, recent: false }],
      ["accounts", { first: "2.0", count: 3 }],
      ["accountsOf", { owner, first: "0.0" }],
      ["round", { round: 2 }],
      ["blocks", { round: paid.round }],
      ["history", { id: "2.1", since: "2020-01-01T00:00:00Z", until: "2999-01-01T00:00:00Z", first: 0, limit: 5 }],
      ["feed", { accounts: ["2.1"], from: 1 }],
      ["paymentProof", { hash: paid.hash }],
      ["epochProof", { after: 0 }],
      ["outcomes", { first: 1, last: 3 }],
      ["rawBlocks", { rounds: [paid.round] }],
      ["submit", signed(vers, chain, nonce, 1)],
      ["replace", signed(vers, chain, nonce, 2)],
      ["submitBatch", { transfers: [signed(vers, chain, nonce + 1, 1), signed(vers, chain, nonce + 1, 0)] }],
    ].map(([name, params]) => [`vers_${name}`, params]);
    for (const [name, params] of calls) {
      assertParamsFit(name, params);
      await eventually(async () => {
        const { result, error } = await post(url, name, params);
        if (hasTag(name, lacks)) return assert.equal(error.code, -32004);
        assert.equal(error, undefined, name);
        assertFits(result, methods.get(name).result.schema, name);
      });
    }
    assert.deepEqual((await post(url, "rpc.discover", {})).result, openrpc);
    assertParamsFit("vers_amend", { amendment, force: false });
    assert.equal((await post(url, "vers_amend", { amendment, force: false })).error.code, -32003);

    const params = url === mirror.rpc ? { from: 1, accounts: ["2.1"] } : { from: 1 };
    assertParamsFit("vers_subscribe", params);
    const heard = await page.evaluate(converse, { url, params });
    assertFits(heard.subscribed, methods.get("vers_subscribe").result.schema, "vers_subscribe");
    assertFits(heard.unsubscribed, methods.get("vers_unsubscribe").result.schema, "vers_unsubscribe");
    assertFits(heard.notified, openrpc.components.schemas[params.accounts ? "Feed" : "FinalRound"], "a notification");

    const called = [...calls.map(([name]) => name), "rpc.discover", "vers_amend", "vers_subscribe", "vers_unsubscribe"];
    assert.deepEqual(new Set(called), new Set(methods.keys()));
  }
});
