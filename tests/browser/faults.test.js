// What the dashboard tells an operator when nodes fail.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertAccessible, browse, cable, eventually, lookUp, testnet } from "./support.js";

// The page gives a node 3 s. This is far more, so that a busy machine passes, and yet a page that takes a minute fails.
const SOON = { timeout: 30_000 };

test("nodes that are down are named, and a stall has its reason", async (t) => {
  const { vers, nodes } = await testnet(t, "--nodes 7 --shards 2");
  const { page, errors } = await browse(t, nodes[0].rpc);
  const [notice, down] = [page.locator("#notice"), page.locator("#members .down b")];
  await page.getByText("7 of 7").waitFor();

  vers.json("testnet stop 4");
  await notice.getByText("Node 4 is down. Rounds go on, and 1 more node may fail.").waitFor();
  vers.json("testnet stop 5");
  vers.json("testnet stop 6");
  await notice.getByText("Nodes 4, 5 and 6 are down. Rounds have stopped, because a round needs 5 nodes and only 4").waitFor();
  assert.deepEqual(await down.allTextContents(), ["4", "5", "6"]);
  assert.equal(await page.locator("#state").textContent(), "stalled");
  await assertAccessible(page);

  vers.json("testnet start 5");
  await notice.getByText("Nodes 4 and 6 are down. Rounds go on, but would stop").waitFor();
  assert.deepEqual(errors, []);
});

test("a frozen node is called not answering, and the rounds that the page misses are marked", async (t) => {
  const { vers, nodes } = await testnet(t, "--nodes 4 --shards 1 --idle-ms 20");
  const { page, errors } = await browse(t, nodes[3].rpc);
  await page.locator("#state").getByText("running").waitFor();
  // The grid then keeps all its columns.
  await page.getByRole("button", { name: "Pause" }).click();

  process.kill(nodes[3].pid, "SIGSTOP");
  try {
    await page.locator("#state").getByText("Not answering").waitFor(SOON);
    assert.equal(await page.locator("#members .unknown").count(), 4);
    const { round } = vers.json("status --node 0");
    await eventually(() => vers.json(`round ${round + 150} --node 0`));
  } finally {
    process.kill(nodes[3].pid, "SIGCONT");
  }
  await page.locator("#state").getByText("running").waitFor();
  await page.getByRole("img", { name: /^Rounds \d+ to \d+ are not shown$/ }).first().waitFor({ state: "attached" });
  assert.deepEqual(errors, []);
});

test("a connection that goes silent without closing is noticed, and its errors go when it is back", async (t) => {
  const { nodes } = await testnet(t, "--nodes 1 --shards 1");
  const link = await cable(t, nodes[0].rpc);
  const { page, errors } = await browse(t, link.url);
  await page.locator("#state").getByText("running").waitFor();

  link.isSilent = true;
  await lookUp(page, "07".repeat(32));
  await page.locator("#state").getByText("Not answering").waitFor(SOON);
  await page.locator("#account").getByText("The node is not answering.").waitFor();
  await assertAccessible(page);
  link.isSilent = false;
  await page.locator("#state").getByText("running").waitFor();
  await page.locator("#account").getByText("No transfer has this hash").waitFor();
  assert.equal(await page.locator("#notice").textContent(), "");
  assert.deepEqual(errors, []);
});
