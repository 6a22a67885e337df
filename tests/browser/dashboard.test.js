import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { browse, eventually, inRepository, lookUp, shell } from "./support.js";

test("the dashboard shows an equivocation as it happens", async (t) => {
  const vers = shell(t);
  vers.start("testnet up --scenario discrepancy");
  await eventually(() => vers.json("round 1"));
  const url = vers.json("testnet status").nodes[1].rpc;
  const { page, errors, requests } = await browse(t, url);
  await page.locator("#rounds button").first().waitFor();

  // The scenario attacks every third round. This one has not begun, so the page must follow the chain to get it.
  const round = 3 * Math.ceil(vers.json("status").round / 3) + 5;
  await page.getByRole("button", { name: `Round ${round}: equivocated, accepted, accepted` }).click();
  await page.getByText(new RegExp(`Node \\d+ signed two blocks for shard 0 in round ${round}:`)).waitFor();
  const { tags } = vers.json(`round ${round} --rpc ${url}`);
  await eventually(async () => {
    assert.deepEqual(await page.locator(".seat:not(.empty)").allTextContents(), tags.flatMap(({ nodes }) => nodes.map(String)));
  });
  assert.equal(await page.locator(".mark.threshold").count(), tags.length);

  await page.setViewportSize({ width: 360, height: 800 });
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  assert.deepEqual(errors, []);
  assert.deepEqual(requests.filter((request) => !request.startsWith(url)), []);

  const metrics = await (await fetch(`${url}/metrics`)).text();
  assert.match(metrics, /^vers_verdicts_total\{shard="0",verdict="equivocated"\} [1-9]/m);
  execFileSync("promtool", ["check", "metrics"], { input: metrics });
});

test("markup stays text, and 2^53+1 stays exact", async (t) => {
  const [vers, amount, markup] = [shell(t), String(2n ** 53n + 1n), "<img/src=x/onerror=alert(1)>"];
  const key = vers.json("key new node/node.key").public;
  writeFileSync(vers.path("accounts.csv"), `shard,owner,balance\n0,${key},${amount}\n0,${key},0\n`);
  vers.json(`genesis --node ${key} --shards 1 --accounts accounts.csv --name ${markup}`);
  vers.json("node init --home node --genesis genesis.json");
  vers.start("node run --home node");
  await eventually(() => vers.json("status --home node"));
  const url = `http://${JSON.parse(readFileSync(vers.path("node/endpoints.json"))).rpc}`;

  const client = [inRepository("docs/send.mjs"), url, vers.path("node/node.key"), "0.0", "0.1", amount];
  assert.equal(JSON.parse(execFileSync(process.execPath, client)).transfer.amount, "9007199254740993");

  const { page, errors } = await browse(t, url);
  await page.locator("h1").getByText(markup).waitFor();
  await lookUp(page, "0.1");
  await page.locator("#account").getByText("9,007,199,254,740,993").waitFor();
  await lookUp(page, markup);
  await page.locator("#account").getByText(markup).waitFor();
  assert.equal(await page.locator("img").count(), 0);
  assert.deepEqual(errors, []);
});

test("the grid gains the row of a shard that is added", async (t) => {
  const vers = shell(t);
  vers.start("testnet up --nodes 3 --shards 1");
  await eventually(() => vers.json("round 1"));
  const { page, errors } = await browse(t, vers.json("testnet status").nodes[0].rpc);
  await page.locator("#shards").getByText("shard 0").waitFor();
  assert.equal(await page.locator("#shards").getByText("shard 1").count(), 0);

  const { first_round: round } = vers.json("testnet amend --add-shard --keepers 2");
  await page.getByRole("button", { name: `Round ${round - 1}: accepted; an amendment` }).click();
  await page.getByText("accepted an amendment that adds a shard, kept by node 2. Epoch 1 begins").waitFor();
  const column = page.getByRole("button", { name: new RegExp(`^Round ${round}: \\w+, \\w+$`) });
  await column.click();
  await page.getByText(`Round ${round}, in epoch 1`).waitFor();
  const label = page.locator("#shards").getByText("shard 1");
  await eventually(async () => {
    assert.equal((await column.locator(".cell").last().boundingBox()).y, (await label.boundingBox()).y);
  });
  const older = page.getByRole("button", { name: "Round 1:" }).locator(".cell").last();
  assert.equal((await older.boundingBox()).y, (await page.locator("#shards").getByText("shard 0").boundingBox()).y);
  assert.deepEqual(errors, []);
});

test("the lookup shows an account's shares, a transfer and a key's accounts", async (t) => {
  const vers = shell(t);
  vers.start("testnet up --nodes 5 --shards 2 --idle-ms 2000");
  await eventually(() => vers.json("round 1"));
  const { page, errors } = await browse(t, vers.json("testnet status").nodes[0].rpc);
  const [labels, oldest] = [page.locator("#shards"), page.getByRole("button", { name: "Round 1:" })];
  await oldest.waitFor();
  const box = await labels.boundingBox();
  assert.ok((await oldest.boundingBox()).x - box.x - box.width < 20, "the grid is far from its labels");

  const key = vers.json("key new alice.key").public;
  const sent = vers.json(`send --from 1.0 --to ${key} --amount 4321 --node 0`);
  await lookUp(page, sent.hash);
  await page.locator("#account").getByText(`Final in round ${sent.round}`).waitFor();
  await lookUp(page, key);
  await page.locator("#account").getByRole("link", { name: "1.10" }).click();
  await page.getByText("Decoded from these 3 signed shares").waitFor();
  assert.equal(await page.locator("#shares code").count(), 3);
  await page.locator("#account").getByText("4,321").waitFor();
  await lookUp(page, "07".repeat(32));
  await page.getByText("No transfer has this hash").waitFor();
  assert.deepEqual(errors, []);
});
