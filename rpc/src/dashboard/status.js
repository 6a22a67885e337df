// The head of the page and the list of nodes: how the node is doing, who is down, and why rounds have stopped.

import { chain, isMirror } from "./chain.js";
import { byId, element, facts, show } from "./dom.js";
import { Silence } from "./rpc.js";
import { capitalized, count, number, subject } from "./words.js";

const STATES = {
  behind: "This node is fetching rounds that the others have made final.",
  repairing: "This node is rebuilding its tables from its peers' shares. It votes, but does not lead.",
  listening: "This node has lost its signing log, so it signs nothing for about two rounds.",
  leaving: "This node is no member any more.",
  forked: "This node has found a fork, and signs nothing until its operator acts.",
};

const MIRROR_STATES = {
  behind: "This mirror is still fetching older rounds.",
  stalled: "No upstream has shown this mirror a new round for a while.",
};

/** A round needs a quorum's votes, and enough reports to decode. */
const nodesNeeded = ({ nodes, shards, liars }) => Math.max(Math.floor((2 * nodes) / 3) + 1, 2 * (shards - 1) + 1 + liars);

const nodesUp = (status) => status.nodes - status.down_nodes.length;

function nodeTroubles(status) {
  const { down_nodes: down, spare_nodes: spare, state } = status;
  const frozen = status.live_keepers.flatMap((keepers, shard) => (keepers ? [] : [shard]));
  const sentences = [];
  if (nodesUp(status) < nodesNeeded(status)) {
    sentences.push(`Rounds have stopped, because a round needs ${nodesNeeded(status)} nodes and only ${nodesUp(status)} can be reached.`);
  } else if (state === "stalled") {
    sentences.push(`Round ${status.round + 1} does not end, although enough nodes answer. Their messages may be late, or too many may lie.`);
  } else if (down.length) {
    sentences.push(spare ? `Rounds go on, and ${count(spare, "more node")} may fail.` : "Rounds go on, but would stop if one more node failed.");
  }
  if (down.length) sentences.unshift(`${subject("node", down, "is", "are")} down.`);
  if (frozen.length) sentences.push(`${subject("shard", frozen, "has", "have")} no keeper up, so no account there can pay.`);
  return [STATES[state], ...sentences];
}

function showState(text, kind, sentences) {
  show(byId("state"), text);
  byId("state").className = `pill ${kind}`;
  show(byId("notice"), sentences.filter(Boolean).join(" "));
}

function showMembers(stateOf) {
  const item = (member) => {
    const title = member.keeps === null ? "keeps no shard" : `keeps shard ${member.keeps}`;
    return element("li", { className: stateOf(member), title }, element("b", {}, member.node), " ", stateOf(member));
  };
  byId("members-panel").hidden = !chain.members.length;
  show(byId("members"), ...chain.members.map(item));
}

export function showStatus() {
  const { status } = chain;
  const isShort = !isMirror() && status.state === "running" && nodesUp(status) < nodesNeeded(status);
  const state = isShort ? "stalled" : status.state;
  const troubles = isMirror() ? [MIRROR_STATES[state]] : nodeTroubles(status);
  showState(state, state, [...troubles, ...status.peer_problems.map((problem) => `${capitalized(problem)}.`)]);
  showMembers(({ node, up }) => (!up ? "down" : status.jailed.includes(node) ? "jailed" : "up"));

  document.body.classList.remove("stale");
  show(byId("name"), `${status.name} · ${isMirror() ? "mirror" : `node ${status.node}`}`);
  show(byId("facts"), ...facts([
    ["Final round", number(status.round)],
    ["Epoch", status.epoch],
    isMirror() ? ["Nodes", status.nodes] : ["Nodes up", `${nodesUp(status)} of ${status.nodes}`],
    ["Shards", status.shards],
    ["Faults tolerated", status.liars],
    ["Accounts", number(status.accounts.reduce((sum, rows) => sum + rows, 0))],
    isMirror() ? ["Rounds behind", number(status.lag)] : ["Transfers waiting", number(status.mempool)],
  ]));
}

export function showFailure(error) {
  const outdated = chain.status && `The page shows what it last knew, as of round ${chain.status.round}, and keeps trying.`;
  const reason = `${capitalized(error.message).replace(/\.$/, "")}.`;
  showState(error instanceof Silence ? "Not answering" : "Refusing calls", "failing", [reason, outdated]);
  showMembers(() => "unknown");
  document.body.classList.add("stale");
}
