// The lookup of an account, a transfer or a key.

import { accountView } from "./account.js";
import { go, link, onAddress } from "./address.js";
import { chain } from "./chain.js";
import { byId, element, facts, failure, note, reveal, show, table } from "./dom.js";
import { readQuery } from "./query.js";
import { Refresher } from "./refresher.js";
import { call } from "./rpc.js";
import { named, number, short } from "./words.js";

const refresher = new Refresher(byId("account"));

const unsearched = (shards) => (shards.length ? [note(`Not all of ${named("shard", shards)} could be searched.`)] : []);

function transferView(receipt) {
  const { from, to, nonce, amount, fee } = receipt.transfer;
  const waits = receipt.missing_nonce === null ? "Waiting for a block" : `Waiting for nonce ${receipt.missing_nonce}`;
  const state = receipt.state === "final" ? link("round", receipt.round, `Final in round ${receipt.round}`) : waits;
  const receiver = receipt.receiver ?? to.account;
  const pairs = [
    ["Transfer", state],
    ["From", link("lookup", from)],
    ["To", receiver ? link("lookup", receiver) : `a new account in shard ${to.new.shard}`],
    ["Amount", number(amount)],
    ["Fee", number(fee)],
    ["Nonce", nonce],
  ];
  return [element("dl", {}, ...facts(pairs))];
}

/** A transfer's hash and a key look alike, so both are tried. */
async function askHex(hex) {
  const receipt = await call("vers_receipt", hex);
  if (receipt.state !== "unknown") return { view: transferView(receipt), isDone: receipt.state === "final" };
  const owned = await call("vers_accountsOf", hex);
  if (!owned.accounts.length) {
    return { view: [note("No transfer has this hash, and no account has this owner."), ...unsearched(receipt.unsearched_shards)] };
  }
  const rows = owned.accounts.map(({ id, balance }) => [link("lookup", id), number(balance)]);
  const more = owned.next ? [note("These are the first of this key's accounts.")] : [];
  const view = [table(["Account", "Balance"], rows), ...more, ...unsearched(owned.unsearched_shards)];
  return { view, isDone: !owned.unsearched_shards.length };
}

async function askAccount(id) {
  await chain.isKnown;
  return { view: await accountView(id), isDone: true };
}

onAddress("lookup", (text, isAsked) => {
  refresher.stop();
  byId("account-id").value = text ?? "";
  if (text === null) return show(byId("account"));
  const { hex, account, round, problem } = readQuery(text);
  if (problem) show(byId("account"), failure(problem));
  else if (hex) refresher.start(`Looking up ${short(hex)}…`, () => askHex(hex));
  else if (account) refresher.start(`Looking up ${account}…`, () => askAccount(account));
  else show(byId("account"), note("This is the number of a round. ", link("round", round, `Open round ${round}`)));
  if (isAsked) reveal(byId("lookup-panel"));
});

byId("lookup").onsubmit = (event) => {
  event.preventDefault();
  go("lookup", byId("account-id").value.trim());
};
