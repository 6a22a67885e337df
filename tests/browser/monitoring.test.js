import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { eventually, inRepository, shell } from "./support.js";

const read = (path) => readFileSync(inRepository(path), "utf8");
const names = (text, pattern) => new Set([...text.matchAll(pattern)].map((match) => match[1]));
const alerts = read("docs/monitoring/alerts.yml");
const grafana = read("docs/monitoring/grafana.json");

test("each alert fires when it should, and not before", () => {
  const cases = "tests/browser/alerts.test.yml";
  assert.deepEqual(names(read(cases), /- alertname: (\w+)/g), names(alerts, /- alert: (\w+)/g));
  execFileSync("promtool", ["test", "rules", inRepository(cases)]);
});

test("each query of the Grafana dashboard is valid", (t) => {
  const queries = JSON.parse(grafana).panels.flatMap((panel) => panel.targets.map((target) => target.expr));
  const rules = queries.map((query, n) => ({ record: `query${n}`, expr: query.replaceAll("$__rate_interval", "1m") }));
  const file = shell(t).path("queries.json");
  writeFileSync(file, JSON.stringify({ groups: [{ name: "queries", rules }] }));
  assert.match(execFileSync("promtool", ["check", "rules", file], { encoding: "utf8" }), /SUCCESS: [1-9]\d rules/);
});

test("a node serves each metric that the alerts and the dashboard name, and the manual lists each that it serves", async (t) => {
  const vers = shell(t);
  vers.start("testnet up --nodes 4 --shards 1");
  await eventually(() => vers.json("round 3"));
  const metrics = await (await fetch(`${vers.json("testnet status").nodes[0].rpc}/metrics`)).text();
  const served = names(metrics, /^(vers_\w+)/gm);
  assert.deepEqual([...names(alerts + grafana, /(vers_\w+)/g)].filter((name) => !served.has(name)), []);

  const listed = names(read("docs/reference/monitoring.md"), /`(vers_\w+)/g);
  assert.deepEqual([...names(metrics, /^# TYPE (\w+)/gm)].filter((name) => !listed.has(name)), []);
});
