// An account: its balance, the shares that it was decoded from, and on a mirror its history.

import { link } from "./address.js";
import { isMirror } from "./chain.js";
import { code, element, facts, failure, heading, note, table } from "./dom.js";
import { call } from "./rpc.js";
import { number, time } from "./words.js";

/** The place of the balance in a row of the table, and so in a share. */
const BALANCE_COLUMN = 5;
const HISTORY_PAGE = 20;

function historyRow({ account, hash, time: when, round, from, to, amount, fee, balance }) {
  const change = (to === account ? BigInt(amount) : 0n) - (from === account ? BigInt(amount) + BigInt(fee) : 0n);
  return [
    link("lookup", hash, when ? time(when) : `round ${round}`),
    link("lookup", from === account ? to : from),
    `${change > 0n ? "+" : ""}${number(change)}`,
    number(balance),
  ];
}

/** One page of the history, with a button that puts the next in its own place. */
async function historyPage(id, first) {
  const { transfers, next } = await call("vers_history", id, null, null, first, HISTORY_PAGE);
  if (!transfers.length) return [note("This account has no transfers.")];
  const view = [table(["When", "With", "Change", "Balance"], transfers.map(historyRow), { className: "history" })];
  const more = element("button", {}, "Later transfers");
  more.onclick = async () => {
    more.disabled = true;
    const page = await historyPage(id, next).catch((error) => [failure(error.message), more]);
    more.disabled = false;
    const place = more.parentElement;
    place?.querySelector(".error")?.remove();
    more.remove();
    place?.append(...page);
    (page[0].querySelector("a") ?? more).focus();
  };
  return next === null ? view : [...view, more];
}

async function read(id) {
  const plain = async () => ({ account: await call("vers_account", id), shares: [] });
  // Peers of wire version 1 sign no shares, and still answer for accounts.
  return isMirror() ? plain() : call("vers_accountProof", id).catch(plain);
}

export async function accountView(id) {
  const { account: { balance, nonce, owner, round }, shares } = await read(id);
  const pairs = [["Account", id], ["Balance", number(balance)], ["Nonce", nonce], ["As of round", link("round", round)], ["Owner", link("lookup", owner, code(owner))]];
  const view = [element("dl", {}, ...facts(pairs))];
  if (shares.length) {
    const rows = shares.map(({ node, share }) => [node, code(share[BALANCE_COLUMN])]);
    view.push(
      note(`Decoded from these ${shares.length} signed shares, which agree. So the balance rests on no keeper's word.`),
      table(["Node", "Its share of the balance"], rows, { id: "shares" }),
    );
  }
  const history = isMirror() ? [heading("History, oldest first"), ...await historyPage(id, null)] : [note("A mirror also shows an account's history.")];
  return [...view, ...history];
}
