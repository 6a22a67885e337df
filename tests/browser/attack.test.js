// The dashboard during the discrepancy attack: with a mouse, by keyboard and on a phone.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertAccessible, browse, eventually, lookUp, shell, testnet } from "./support.js";

const PHONE = { viewport: { width: 390, height: 740 }, hasTouch: true, isMobile: true };

const newest = (page) => page.evaluate(() => Number(document.querySelector("#rounds > :last-child")?.dataset.round ?? 0));

/** Waits until the page has so many more rounds, calling `each` meanwhile. */
async function roundsPass(page, rounds, each = () => {}) {
  for (const goal = (await newest(page)) + rounds; (await newest(page)) < goal; await page.waitForTimeout(20)) await each();
}

/** The middle of an equivocated cell that is in view, and its round. */
const aim = (page) => eventually(async () => {
  const found = await page.evaluate(() => {
    const frame = document.querySelector("#rounds").getBoundingClientRect();
    const cells = [...document.querySelectorAll("#rounds .equivocated")].map((cell) => [cell, cell.getBoundingClientRect()]);
    const [cell, box] = cells.findLast(([, box]) => box.left >= frame.left && box.right <= frame.right) ?? [];
    return cell && { x: box.x + box.width / 2, y: box.y + box.height / 2, round: Number(cell.parentElement.dataset.round) };
  });
  assert.ok(found);
  return found;
});

async function isInView(locator, frame) {
  const [inner, outer] = [await locator.boundingBox(), await frame.boundingBox()];
  return inner.x >= outer.x - 1 && inner.x + inner.width <= outer.x + outer.width + 1;
}

test("during the attack", async (t) => {
  const { vers, nodes } = await testnet(t, "--scenario discrepancy");
  const url = nodes[1].rpc;

  await t.test("a click opens the round that was aimed at, and Follow live scrolls back", async (t) => {
    const { page, errors } = await browse(t, url);
    await eventually(async () => assert.ok(await page.evaluate(() => document.querySelector("#rounds").scrollLeft)));
    for (let click = 0; click < 3; click++) {
      await page.locator("#rounds").hover();
      const { x, y, round } = await aim(page);
      await roundsPass(page, 4);
      await page.mouse.click(x, y);
      assert.match(await page.locator("#round-title").textContent(), new RegExp(`^Round ${round}$`));
      assert.equal(new URL(page.url()).hash, `#round=${round}`);
      await roundsPass(page, click ? 1 : 14);
      await page.getByRole("button", { name: "Follow live" }).click();
      assert.ok(await isInView(page.locator("#rounds > :last-child"), page.locator("#rounds")));
    }
    assert.deepEqual(errors, []);
  });

  await t.test("a round's address shows who cheated, who got which version, and why the other shards stand", async (t) => {
    const { page, errors } = await browse(t, `${url}/#round=2`);
    const { tags, time, verdicts } = vers.json(`round 2 --rpc ${url}`);
    const text = async () => page.locator("#detail").textContent();
    await page.locator("#transfers").waitFor();
    assert.ok((await text()).includes(`Node ${verdicts[0].leader}, the leader of shard 0, cheated`), await text());
    for (const [place, { nodes }] of tags.entries()) {
      assert.match(await text(), new RegExp(`odes ${nodes.slice(0, -1).join(", ")} and ${nodes.at(-1)} had version ${"AB"[place]}`));
    }
    assert.match(await text(), /Shards 1 and 2 stand all the same\. .*tag/);
    assert.match(await text(), /is jailed, which means skipped as leader for 10 rounds/);
    assert.ok((await text()).includes(`Final at ${time.slice(0, 10)} ${time.slice(11, 19)} UTC`));
    assert.equal(await page.locator("#transfers tr").count(), 1 + verdicts[1].transfers + verdicts[2].transfers);

    await page.locator("#transfers a").first().click();
    await page.locator("#account").getByText("Final in round 2").waitFor();
    await assertAccessible(page);
    await page.goBack();
    await eventually(async () => assert.equal(await page.locator("#account").textContent(), ""));
    assert.deepEqual(errors, []);
  });

  await t.test("the grid is one tab stop with arrow keys, and the focused round stays", async (t) => {
    const { page, errors } = await browse(t, url);
    await page.locator("#rounds button").nth(3).waitFor({ state: "attached" });
    const focused = () => page.evaluate(() => document.activeElement.dataset.round ?? document.activeElement.id);
    const press = async (key) => page.keyboard.press(key).then(focused);
    assert.equal(await press("Tab"), "account-id");
    await press("Tab");
    assert.equal(await press("Tab"), "follow");
    const round = Number(await press("Tab"));
    assert.equal(Number(await press("ArrowLeft")), round - 1);
    const oldest = await press("Home");

    await page.evaluate(() => {
      globalThis.announcements = 0;
      const observer = new globalThis.MutationObserver(() => globalThis.announcements++);
      observer.observe(document.querySelector("#state"), { childList: true, characterData: true, subtree: true });
    });
    await roundsPass(page, 8);
    assert.equal(await page.evaluate(() => globalThis.announcements), 0);
    assert.equal(await press("Enter"), oldest);
    assert.equal(await page.locator("#round-title").textContent(), `Round ${oldest}`);
    assert.equal(await press("Tab"), "round-number");
    assert.deepEqual(errors, []);
  });

  await t.test("on a phone nothing jumps, and a tap brings its round into view", async (t) => {
    const { page, errors } = await browse(t, url, [], PHONE);
    await page.locator("#rounds button").first().waitFor({ state: "attached" });
    const places = new Set();
    const tops = () => ["#lookup", "#members", "#rounds", "#round-title"].map((id) => document.querySelector(id).getBoundingClientRect().top);
    await roundsPass(page, 9, async () => places.add(String(await page.evaluate(tops))));
    assert.equal(places.size, 1, [...places].join(" | "));
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390);

    await page.getByRole("button", { name: "Pause" }).tap();
    await page.evaluate(() => document.querySelector("#rounds").scrollIntoView({ block: "end" }));
    const { x, y, round } = await aim(page);
    await page.touchscreen.tap(x, y);
    const story = page.getByText(/cheated: it signed different blocks/);
    await page.getByRole("heading", { name: `Round ${round}`, exact: true }).waitFor();
    const box = await story.boundingBox();
    assert.ok(box.y > 0 && box.y + box.height < PHONE.viewport.height, JSON.stringify(box));
    await lookUp(page, "0.1");
    await page.locator("#shares").waitFor();
    await assertAccessible(page);
    assert.deepEqual(errors, []);
  });
});

test("a jailed node that goes on leading is explained", async (t) => {
  const vers = shell(t);
  const attack = `attack = [{ kind = "discrepancy", shard = 1, rounds = "1-2" }]`;
  vers.write("both.toml", `rounds = 50\nnetwork = { nodes = 5, shards = 2 }\n${attack}`);
  vers.start("testnet up --scenario both.toml");
  await eventually(() => vers.json("round 4 --node 0"));
  const { page } = await browse(t, `${vers.json("testnet status").nodes[0].rpc}/#round=3`);
  await page.getByText("although it was jailed, because all of that shard's keepers were").waitFor();
});

test("a scenario's report is accessible, and shows every node on a phone", async (t) => {
  const vers = shell(t);
  vers.json("scenario run liars --sim --html liars.html");
  const { page } = await browse(t, `file://${vers.path("liars.html")}`, [], PHONE);
  const edges = await page.locator(".held, .seat").evaluateAll((all) => all.map((one) => one.getBoundingClientRect().right));
  assert.ok(edges.length > 5 * 3 * 12 && Math.max(...edges) <= 390);
  assert.equal(await page.locator(".seat.unnamed").count(), 2 * 3);
  await assertAccessible(page);
});
