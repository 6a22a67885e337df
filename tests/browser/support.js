import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import axe from "axe-core";
import { chromium } from "playwright-core";

export const inRepository = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const VERS = process.env.VERS ?? inRepository("target/debug/vers");

/** A folder to run `vers` in. It and the processes started there go when the test ends. */
export function shell(test) {
  const cwd = mkdtempSync(join(tmpdir(), "vers-"));
  const children = [];
  test.after(async () => {
    await Promise.all(children.filter((child) => child.kill()).map((child) => once(child, "exit")));
    rmSync(cwd, { recursive: true });
  });
  return {
    path: (name) => join(cwd, name),
    write: (name, text) => writeFileSync(join(cwd, name), text),
    json: (words) => JSON.parse(execFileSync(VERS, [...words.split(" "), "--json"], { cwd, stdio: "pipe" })),
    start: (words) => children.push(spawn(VERS, words.split(" "), { cwd, stdio: "ignore" })),
  };
}

/** Polls until `attempt` stops throwing. The limit only keeps a broken build from hanging. */
export async function eventually(attempt) {
  for (const deadline = Date.now() + 120_000; ; await setTimeout(50)) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** A page in the Chromium on the PATH, with every script error and every request that it makes. */
export async function browse(test, url, flags = [], options = {}) {
  const places = process.env.PATH.split(delimiter);
  const candidates = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) => places.map((place) => join(place, name)));
  const executablePath = process.env.CHROMIUM ?? candidates.find(existsSync);
  if (!executablePath) throw new Error("no Chromium is on the PATH; install one, or set CHROMIUM");
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic", ...flags] });
  test.after(() => browser.close());

  const [page, errors, requests] = [await browser.newPage(options), [], []];
  page.setDefaultTimeout(120_000);
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("request", (request) => requests.push(request.url()));
  await page.goto(url);
  return { page, errors, requests };
}

export async function lookUp(page, text) {
  await page.getByLabel("Account, transfer or key").fill(text);
  await page.getByRole("button", { name: "Look up" }).click();
}

/** Checks the page as it is now, in both colour schemes. */
export async function assertAccessible(page) {
  await page.evaluate(axe.source);
  for (const colorScheme of ["light", "dark"]) {
    await page.emulateMedia({ colorScheme });
    const { violations, passes } = await page.evaluate(() => globalThis.axe.run());
    assert.deepEqual(violations.map(({ id, nodes }) => [colorScheme, id, nodes[0].html, nodes[0].failureSummary]), []);
    assert.ok(passes.some(({ id }) => id === "color-contrast"));
  }
}

/** Starts a testnet, and gives its folder and its status once it has a final round. */
export async function testnet(test, flags) {
  const vers = shell(test);
  vers.start(`testnet up ${flags}`);
  await eventually(() => vers.json("round 2 --node 0"));
  return { vers, ...vers.json("testnet status") };
}

/** A TCP proxy for a node. While `isSilent` is set, it passes nothing on and closes nothing. */
export async function cable(test, url) {
  const sockets = [];
  const link = { isSilent: false };
  const server = createServer((near) => {
    const far = connect(new URL(url).port, "127.0.0.1");
    for (const [from, to] of [[near, far], [far, near]]) {
      sockets.push(from);
      from.on("data", (bytes) => link.isSilent || to.write(bytes));
      from.on("close", () => link.isSilent || to.destroy());
      from.on("error", () => {});
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  test.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return Object.assign(link, { url: `http://127.0.0.1:${server.address().port}` });
}
