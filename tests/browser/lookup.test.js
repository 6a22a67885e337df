// The dashboard's lookup, on a voting node and on a mirror.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertAccessible, browse, eventually, lookUp, testnet } from "./support.js";

test("the lookup", async (t) => {
  const { vers, nodes } = await testnet(t, "--nodes 4 --shards 1 --mirror --idle-ms 100");
  const { page, errors } = await browse(t, nodes[0].rpc);
  const found = page.locator("#account");

  await t.test("shows that it waits, and never the last account under the new id", async () => {
    await lookUp(page, "0.1");
    await found.getByText("1,000,000,000").waitFor();
    let release;
    const released = new Promise((resolve) => (release = resolve));
    await page.route("**/", async (route) => {
      if (route.request().postData()?.includes('"0.2"')) await released;
      await route.continue();
    });
    await lookUp(page, "0.2");
    assert.equal(await found.textContent(), "Looking up 0.2…");
    release();
    await found.getByText("1,000,000,000").waitFor();
    await page.unrouteAll({ behavior: "wait" });
  });

  await t.test("follows a waiting transfer until it is final", async () => {
    assert.throws(() => vers.json("send --from 0.3 --to 0.4 --amount 5 --nonce 1 --timeout 1"));
    await lookUp(page, vers.json("pending 0.3").transfers[0].hash);
    await found.getByText("Waiting for nonce 0").waitFor();
    vers.json("send --from 0.3 --to 0.4 --amount 6");
    await found.getByText(/^Final in round \d+$/).waitFor();
  });

  await t.test("drops an error once it is over", async () => {
    await lookUp(page, "0.10");
    await found.getByText("There is no account 0.10").waitFor();
    vers.json(`send --from 0.0 --to ${vers.json("key new alice.key").public} --amount 4321`);
    await found.getByText("4,321").waitFor();

    const round = vers.json("status").round + 30;
    await page.getByLabel("Round to show").fill(String(round));
    await page.getByRole("button", { name: "Show" }).click();
    await page.locator("#detail .error").waitFor();
    await page.locator("#detail").getByText("Final at").waitFor();
  });

  await t.test("gives the true reason for a bad hash, and reads a whole line", async () => {
    const { hash, round } = vers.json("send --from 0.5 --to 0.6 --amount 1");
    for (const [text, answer] of [
      [hash.slice(1), "has 64 hex digits, and this has 63"],
      [`transfer ${hash}`, `Final in round ${round}`],
      [`${hash.slice(1)}o`, "and this has “o”"],
      [`  "hash": "0x${hash.toUpperCase()}",`, `Final in round ${round}`],
      ["hello", "“hello” is neither an account"],
    ]) {
      await lookUp(page, text);
      await found.getByText(answer).waitFor();
    }
  });

  await t.test("shows an account's history on a mirror, page by page", async () => {
    vers.write("pay.csv", `to,amount\n${"0.8,3\n".repeat(25)}`);
    vers.json("send --csv pay.csv --from 0.7");
    await eventually(() => assert.equal(vers.json("history 0.8").length, 25));
    await page.goto(`${vers.json("testnet status").mirror.rpc}/#lookup=0.8`);
    await page.getByRole("heading", { name: /· mirror$/ }).waitFor();
    await page.getByRole("button", { name: "Later transfers" }).click();
    await found.getByRole("row", { name: "+3 1,000,000,075" }).waitFor();
    assert.equal(await found.getByRole("cell", { name: "+3" }).count(), 25);
    await page.getByText("A mirror has checked this round's blocks itself.").waitFor();
    await assertAccessible(page);
  });
  assert.deepEqual(errors, []);
});
