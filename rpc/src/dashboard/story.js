// What happened in a round, and why, in sentences.

import { chain, epochAfter, isJailed, isMirror } from "./chain.js";
import { capitalized, changeText, count, named, subject } from "./words.js";

const REASONS = {
  "wrong-balance": "claims a false balance for a sender",
  "wrong-nonce": "claims a false nonce for a sender",
  "wrong-owner": "claims a false owner for a sender",
  "bad-signature": "has a transfer that its sender's owner did not sign",
  malformed: "breaks the rules even if all that it claims is true",
};

/** The blocks of a shard that the tag groups held, in order. */
function versionsOf(info, shard) {
  return [...new Set(info.tags.map(({ view }) => view?.[shard].block).filter(Boolean))];
}

/** What one tag group held of a shard, such as "version B". */
export function heldText(info, { view }, shard) {
  const versions = versionsOf(info, shard);
  const { block } = view[shard];
  if (!block) return view[shard] === "absent" ? "no block" : "evidence of two blocks";
  const place = versions.indexOf(block);
  return versions.length > 1 ? `version ${place < 26 ? String.fromCharCode(65 + place) : place + 1}` : "the block";
}

/** The shards of which not all tag groups held the same. */
export function disputedShards(info) {
  const known = info.tags.filter(({ view }) => view);
  const differs = (shard) => new Set(known.map((group) => heldText(info, group, shard))).size > 1;
  return info.verdicts.map(({ shard }) => shard).filter(differs);
}

/** Which nodes got which version of a shard's block. */
function dealing(info, shard) {
  const nodesBy = new Map();
  for (const group of info.tags.filter(({ view }) => view)) {
    const held = heldText(info, group, shard);
    nodesBy.set(held, [...(nodesBy.get(held) ?? []), ...group.nodes].sort((a, b) => a - b));
  }
  const parts = [...nodesBy].map(([held, nodes]) => `${named("node", nodes)} had ${held}`);
  return parts.length > 1 ? `${capitalized(parts.join("; "))}.` : "";
}

function shardStory(info, { shard, verdict, reason, leader }) {
  const proven = info.evidence.find((evidence) => evidence.shard === shard && evidence.round === info.round);
  const node = leader ?? proven?.leader;
  const who = node === undefined ? `The leader of shard ${shard}` : `Node ${node}, the leader of shard ${shard},`;
  const waits = "so the shard's transfers wait for its next leader.";
  const sentences = {
    equivocated: [`${who} cheated: it signed different blocks for this one round.`, dealing(info, shard), `No version is applied, ${waits}`],
    rejected: [`${who} signed a block that ${REASONS[reason]}. It is rejected, ${waits}`],
    absent: [`${who} got no block to enough nodes in time, ${waits}`, dealing(info, shard)],
    accepted: versionsOf(info, shard).length > 1
      ? [`${who} signed different blocks.`, dealing(info, shard), "One was proven valid before the evidence came, and every node applies that one."]
      : [],
  }[verdict];
  if (isJailed(leader, info)) sentences.push(`Node ${leader} led shard ${shard} although it was jailed, because all of that shard's keepers were.`);
  return sentences.filter(Boolean).join(" ");
}

/** How the verdicts were proven, and so why a cheating leader cost the other shards nothing. */
function decoding(info) {
  const { groups, degree, threshold, path } = info;
  if (!path) {
    return isMirror()
      ? "A mirror has checked this round's blocks itself. Only a voting node knows who reported what."
      : "This node missed the round and rebuilt it from its peers' shares, so it does not know who reported what.";
  }
  const disputed = disputedShards(info);
  const standing = info.verdicts.filter(({ shard, verdict }) => verdict === "accepted" && !disputed.includes(shard)).map(({ shard }) => shard);
  const stand = standing.length && groups.length > 1 ? `${subject("shard", standing, "stands", "stand")} all the same. ` : "";
  if (path === "converged") {
    return `${stand}The first reports were not enough, so the nodes fetched what they lacked and reported again. They then all had one tag, and that group proved every verdict.`;
  }
  if (groups.length === 1) return "All nodes that reported had the same blocks, so their results decoded to a verdict on every shard.";
  if (groups[0] >= threshold) return `${stand}The nodes had different blocks, but the largest tag group was enough to prove the verdicts by itself.`;
  const spare = groups.reduce((sum, size) => sum + Math.max(0, size - degree), 0);
  const tolerance = threshold - degree - 1;
  // The proposer may have had reports that this node lacks.
  const sum = spare > tolerance ? ` Each needs ${count(degree, "report")} to fix its polynomial. Together they had ${spare} beyond that, too many for ${count(tolerance, "liar")} to explain.` : "";
  return `${stand}Each report has a tag that names the blocks behind it, so results from different blocks were not mixed. ` +
    `No group was large enough alone, but all had the same block of every honest shard, so they count together.${sum}`;
}

function punishment({ evidence, epoch }) {
  const leaders = evidence.map(({ leader }) => leader);
  if (!leaders.length || epoch !== chain.status.epoch) return "";
  const proven = subject("node", leaders, "is", "are");
  return chain.jailRounds
    ? `${proven} jailed, which means skipped as leader for ${count(chain.jailRounds, "round")}.`
    : `${proven} caught, but this chain jails nobody.`;
}

/** The paragraphs that explain a round. */
export function story(info) {
  const next = epochAfter(info.round);
  return [
    next && `This round accepted an amendment that ${changeText(next.change)}. Epoch ${next.epoch} begins with the next round.`,
    ...info.verdicts.map((shard) => shardStory(info, shard)),
    punishment(info),
    decoding(info),
    info.liars.length && `${subject("node", info.liars, "sent", "sent")} a false result. The decoder corrected that, so no verdict depends on it.`,
  ].filter(Boolean);
}
