// The panel of one round: the newest, or the one that the address names.

import { go, link, onAddress } from "./address.js";
import { chain } from "./chain.js";
import { byId, code, element, failure, heading, note, paragraph, reveal, show, table } from "./dom.js";
import { followLive, markRound } from "./grid.js";
import { Refresher } from "./refresher.js";
import { call } from "./rpc.js";
import { disputedShards, heldText, story } from "./story.js";
import { count, number, short, time, verdictText } from "./words.js";

/** The transfers that are listed, and the most that are fetched without being asked for. */
const LISTED_TRANSFERS = 100;
const UNASKED_TRANSFERS = 2_000;

const refresher = new Refresher(byId("detail"));
let chosen = null;
let newest = null;

function groupRow(group, info) {
  const seats = [];
  for (let place = 0; place < Math.max(group.nodes.length, info.threshold); place++) {
    const node = group.nodes[place];
    const kind = node === undefined ? "empty" : info.liars.includes(node) ? "liar" : "";
    if (place === info.degree) seats.push(element("span", { className: "mark" }));
    seats.push(element("span", { className: `seat ${kind}` }, node ?? ""));
    if (place + 1 === info.threshold) seats.push(element("span", { className: "mark threshold" }));
  }
  const held = group.view ? disputedShards(info).map((shard) => `${heldText(info, group, shard)} of shard ${shard}`).join(", ") : "";
  const caption = group.view ? held && `, for ${held}` : ", whose blocks nobody has shown";
  return element("div", { className: "group" }, note("Tag ", code(short(group.tag)), caption), element("div", { className: "seats" }, ...seats));
}

function groupsView(info) {
  if (!info.tags.length) return [];
  const key = `Nodes that had the same blocks report the same tag. A group counts with its reports past the dotted line (${info.degree}), ` +
    `and proves the verdicts by itself at the solid one (${info.threshold}).${info.liars.length ? " A red node sent a false result." : ""}`;
  return [heading("Nodes by tag group"), note(key), ...info.tags.map((group) => groupRow(group, info))];
}

function evidenceView({ evidence }) {
  const line = ({ leader, shard, round, blocks }) =>
    paragraph(`Node ${leader} signed two blocks for shard ${shard} in round ${round}: their hashes begin with `, code(short(blocks[0])), " and ", code(short(blocks[1])), ".");
  return evidence.length ? [heading("Evidence"), ...evidence.map(line)] : [];
}

function roundView(info) {
  const verdicts = info.verdicts.map((shard) => [
    shard.shard,
    element("span", { className: shard.verdict }, verdictText(shard)),
    number(shard.transfers),
    shard.leader === null ? "unknown" : `node ${shard.leader}`,
  ]);
  return [
    note(info.time ? `Final at ${time(info.time)}.` : "This node has no time for the round."),
    ...story(info).map((text) => paragraph(text)),
    table(["Shard", "Verdict", "Transfers", "Leader"], verdicts),
    ...groupsView(info),
    ...evidenceView(info),
  ];
}

const transfersIn = (info) => info.verdicts.reduce((sum, { transfers }) => sum + transfers, 0);

async function transfersView(info) {
  const transfers = (await call("vers_blocks", info.round)).flatMap((block) => block.transfers);
  const row = ({ hash, from, receiver, amount }) => [link("lookup", hash, code(short(hash))), link("lookup", from), link("lookup", receiver), number(amount)];
  const rest = transfers.length > LISTED_TRANSFERS ? [note(`These are the first ${LISTED_TRANSFERS}. `, code(`vers round ${info.round} --transfers`), " lists all.")] : [];
  return [table(["Transfer", "From", "To", "Amount"], transfers.slice(0, LISTED_TRANSFERS).map(row), { id: "transfers" }), ...rest];
}

function showTitle(round, epoch) {
  show(byId("round-title"), `Round ${round}${epoch ? `, in epoch ${epoch}` : ""}`);
  markRound(Number(round), chosen !== null);
}

/** Fetches a round until its groups have stopped growing. `wanted` is how many transfers are worth fetching. */
function open(round, wanted) {
  showTitle(round);
  refresher.start(`Fetching round ${round}…`, async (isCurrent) => {
    await chain.isKnown;
    const isSettled = chain.status.round > round;
    const info = await call("vers_round", round);
    if (isCurrent()) showTitle(round, info.epoch);
    const view = roundView(info);
    const transfers = transfersIn(info);
    if (!transfers) return { view, isDone: isSettled };
    view.push(heading(count(transfers, "transfer")));
    if (transfers > wanted) return { view: [...view, element("button", { onclick: () => open(round, Infinity) }, "List them")], isDone: isSettled };
    return transfersView(info).then(
      (list) => ({ view: [...view, ...list], isDone: isSettled }),
      (error) => ({ view: [...view, failure(error.message)], isDone: false }),
    );
  });
}

/** Shows the newest round, unless one is chosen. */
export function showNewest(info = newest) {
  newest = info;
  if (chosen !== null || !info) return;
  showTitle(info.round, info.epoch);
  const transfers = transfersIn(info) ? [paragraph(link("round", info.round, `List its ${count(transfersIn(info), "transfer")}`))] : [];
  show(byId("detail"), ...roundView(info), ...transfers);
}

onAddress("round", (text, isAsked) => {
  chosen = /^\d{1,15}$/.test(text) ? Number(text) : null;
  if (chosen === null) {
    refresher.stop();
    followLive();
    showNewest();
  } else {
    open(chosen, UNASKED_TRANSFERS);
    if (isAsked) reveal(byId("round-panel"));
  }
});

byId("choose").onsubmit = (event) => {
  event.preventDefault();
  go("round", Number(byId("round-number").value) || null);
};
