// What the page knows of the chain, and the polling that keeps it up to date.

import { callAll, resultOf } from "./rpc.js";

/** How many rounds are fetched at the start, or after a break. */
const LATEST_ROUNDS = 60;
/** A node that takes longer than this over its status counts as not answering. */
const PATIENCE_MS = 3_000;

let markKnown;

export const chain = {
  /** Resolves once there is a status. */
  isKnown: new Promise((resolve) => (markKnown = resolve)),
  status: null,
  members: [],
  epochs: [],
  /** For how many rounds the present epoch jails a leader. */
  jailRounds: 0,
  /** The jail terms that are known, as `{node, until}`. */
  terms: [],
  /** The latest round that has been asked for. */
  asked: 0,
};

export const isMirror = () => Boolean(chain.status?.upstream);

/** The epoch that this round's amendment began, if it accepted one. */
export const epochAfter = (round) => chain.epochs.find(({ change, first_round: first }) => change && first === round + 1);

export const isJailed = (node, { round, epoch }) =>
  epoch === chain.status.epoch &&
  chain.terms.some((term) => term.node === node && round > term.until - chain.jailRounds && round <= term.until);

const results = async (...methods) => (await callAll(methods.map((method) => [method]), PATIENCE_MS)).map(resultOf);

export async function pollStatus() {
  const [status, members] = await callAll([["vers_status"], ["vers_members"]], PATIENCE_MS);
  const found = resultOf(status);
  if (chain.status && chain.status.chain !== found.chain) location.reload();
  if (chain.status?.epoch !== found.epoch && found.state !== "forked") {
    const [epochs, { network }, terms] = await results("vers_epochs", "vers_network", "vers_evidence");
    Object.assign(chain, { epochs, terms, jailRounds: network.settings.jail_rounds });
  }
  // A node that has stopped at a fork lists no members.
  Object.assign(chain, { status: found, members: members.result ?? [] });
  markKnown();
}

/** The rounds that have become final since the last call. One that the node has missed is left out. */
export async function pollRounds() {
  const last = chain.status.round;
  const first = Math.max(chain.asked, last - LATEST_ROUNDS) + 1;
  const numbers = Array.from({ length: Math.max(0, last - first + 1) }, (_, offset) => first + offset);
  const answers = await callAll(numbers.map((round) => ["vers_round", round]), PATIENCE_MS);
  const rounds = answers.flatMap(({ result }) => result ?? []);
  chain.asked = last;
  const sentences = ({ round, evidence }) => evidence.map(({ leader }) => ({ node: leader, until: round + chain.jailRounds }));
  chain.terms = [...chain.terms, ...rounds.flatMap(sentences)].slice(-1_000);
  return rounds;
}
