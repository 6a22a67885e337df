// The dashboard: one WebSocket to the node that served it. All text goes in through text nodes.

const KEPT_ROUNDS = 60;
const BALANCE_COLUMN = 5;
const SYMBOLS = { equivocated: "≠", rejected: "×", absent: "–" };

const byId = (id) => document.getElementById(id);
const short = (hash) => hash.slice(0, 8);
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 2 });

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const facts = (pairs) =>
  pairs.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value)));
const note = (text) => element("p", { className: "note" }, text);
const failure = (text) => element("p", { className: "error" }, text);

let socket;
let lastId = 0;
const calls = new Map();
const columns = new Map();
let chain = null;
let newest = null;
let chosen = null;

function call(method, ...params) {
  return new Promise((resolve, reject) => {
    if (socket.readyState !== WebSocket.OPEN) throw new Error("the node cannot be reached");
    calls.set(++lastId, { resolve, reject });
    socket.send(JSON.stringify({ jsonrpc: "2.0", id: lastId, method, params }));
  });
}

function connect() {
  socket = new WebSocket(location.href.replace(/^http/, "ws").split("#")[0]);
  socket.onopen = () => start().catch(() => socket.close());
  socket.onmessage = ({ data }) => {
    const { id, result, error, params } = JSON.parse(data);
    if (params) return addRound(params.result);
    const pending = calls.get(id);
    calls.delete(id);
    if (error) pending?.reject(new Error(error.message));
    else pending?.resolve(result);
  };
  socket.onclose = () => {
    calls.forEach(({ reject }) => reject(new Error("the node cannot be reached")));
    calls.clear();
    Object.assign(byId("state"), { textContent: "disconnected", className: "pill" });
    setTimeout(connect, 1000);
  };
}

async function start() {
  const status = await showStatus();
  await call("vers_subscribe");
  for (let round = status.round; round > Math.max(0, status.round - KEPT_ROUNDS); round--) {
    if (!columns.has(round)) await call("vers_round", round).then(addRound, () => {});
  }
}

async function showStatus() {
  const [status, peers] = await Promise.all([call("vers_status"), call("vers_peers")]);
  if (chain && chain !== status.chain) location.reload();
  chain = status.chain;
  byId("name").textContent = `${status.name} · node ${status.node}`;
  Object.assign(byId("state"), { textContent: status.state, className: `pill ${status.state}` });
  byId("facts").replaceChildren(...facts([
    ["Final round", status.round],
    ["Epoch", status.epoch],
    ["Nodes in reach", `${peers.length + 1} of ${status.nodes}`],
    ["Shards", status.shards],
    ["Liars tolerated", status.liars],
    ["Accounts", status.accounts.reduce((sum, rows) => sum + rows, 0).toLocaleString("en")],
    ["Mempool", status.mempool],
    ["Jailed", status.jailed.join(", ") || "none"],
  ]));
  const labels = ["round", ...status.accounts.map((_, shard) => `shard ${shard}`)];
  byId("shards").replaceChildren(...labels.map((text) => element("span", { className: "cell label" }, text)));
  return status;
}

const verdictText = ({ verdict, reason }) => (reason ? `${verdict}: ${reason}` : verdict);

function addRound(info) {
  if (columns.has(info.round)) return;
  const cells = info.verdicts.map((shard) => element(
    "span",
    { className: `cell ${shard.verdict}${shard.transfers ? " busy" : ""}`, title: `shard ${shard.shard} ${verdictText(shard)}` },
    SYMBOLS[shard.verdict] ?? compact.format(shard.transfers),
  ));
  const label = element("span", { className: "cell label" }, info.round < 1e4 ? info.round : `…${String(info.round).slice(-3)}`);
  const ariaLabel = `Round ${info.round}: ${info.verdicts.map(verdictText).join(", ")}`;
  const column = element("button", { className: "column", ariaLabel, onclick: () => choose(info.round) }, label, ...cells);

  // The list runs from the right, so the newest round comes first.
  const older = Math.max(...[...columns.keys()].filter((round) => round < info.round));
  byId("rounds").insertBefore(column, columns.get(older) ?? null);
  columns.set(info.round, column);
  if (columns.size > KEPT_ROUNDS) {
    const oldest = Math.min(...columns.keys());
    columns.get(oldest).remove();
    columns.delete(oldest);
  }
  if (!newest || info.round > newest.round) {
    newest = info;
    if (chosen === null) showRound(info);
  }
}

async function choose(round) {
  chosen = round;
  byId("follow").disabled = round === null;
  try {
    showRound(await call("vers_round", round));
  } catch (error) {
    byId("round-title").textContent = round === null ? "No final round yet" : `Round ${round}`;
    byId("detail").replaceChildren(failure(error.message));
  }
}

function groupRow(group, info) {
  const seats = [];
  for (let place = 0; place < Math.max(group.nodes.length, info.threshold); place++) {
    const node = group.nodes[place];
    const kind = node === undefined ? "empty" : info.liars.includes(node) ? "liar" : "";
    if (place === info.degree) seats.push(element("span", { className: "mark" }));
    seats.push(element("span", { className: `seat ${kind}`, title: kind === "liar" ? "lied" : "" }, node ?? ""));
    if (place + 1 === info.threshold) seats.push(element("span", { className: "mark threshold" }));
  }
  const view = group.view?.map((mark) => (mark.block ? short(mark.block) : mark)).join(" · ") ?? "unknown";
  const caption = element("div", { className: "note" }, "tag ", element("code", {}, short(group.tag)), ", view ", element("code", {}, view));
  return element("div", { className: "group" }, caption, element("div", { className: "seats" }, ...seats));
}

function showRound(info) {
  columns.forEach((column, round) => { column.ariaPressed = round === info.round; });
  byId("round-title").textContent = `Round ${info.round}${info.epoch ? `, in epoch ${info.epoch}` : ""}`;
  const verdicts = info.verdicts.map((shard) => row("td", [
    shard.shard,
    element("span", { className: shard.verdict }, verdictText(shard)),
    shard.transfers,
    shard.leader === null ? "" : `node ${shard.leader}`,
  ]));
  const path = {
    "first-view": "Decided from the nodes' first reports.",
    converged: "First reports were not enough. Decided after the views converged.",
  };
  const evidence = info.evidence.map(({ leader, shard, round, blocks }) => element(
    "p",
    { className: "evidence" },
    `Node ${leader} signed two blocks for shard ${shard} in round ${round}: `,
    element("code", {}, blocks.map(short).join(" and ")),
  ));
  byId("detail").replaceChildren(
    note(path[info.path] ?? "This node missed the round, and rebuilt it from shares."),
    element("table", {}, row("th", ["Shard", "Verdict", "Transfers", "Leader"]), ...verdicts),
    element("h3", {}, "Nodes by tag group"),
    note(`A group counts with its reports past the dotted line (${info.degree}), and proves the verdicts by itself at the solid one (${info.threshold}). Smaller groups can prove them together.`),
    element("div", { className: "groups" }, ...info.tags.map((group) => groupRow(group, info))),
    element("h3", {}, "Liars"),
    info.liars.length ? element("p", {}, `Results off the proven polynomial: node ${info.liars.join(", ")}`) : note("None named."),
    element("h3", {}, "Evidence"),
    ...(evidence.length ? evidence : [note("None.")]),
  );
}

byId("follow").onclick = () => choose(null);
byId("choose").onsubmit = (event) => {
  event.preventDefault();
  choose(Number(byId("round-number").value) || null);
};
const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
const amount = (digits) => BigInt(digits).toLocaleString("en");
const link = (text, onclick) => element("button", { className: "link", type: "button", onclick }, text);
const unsearched = (shards) => (shards.length ? [note(`Not all of shard ${shards.join(", ")} could be searched.`)] : []);

async function accountView(id) {
  // Peers of wire version 1 sign no shares, and still answer for accounts.
  const { account, shares } = await call("vers_accountProof", id)
    .catch(async () => ({ account: await call("vers_account", id), shares: [] }));
  const { balance, nonce, owner, round } = account;
  const pairs = [["Balance", amount(balance)], ["Nonce", nonce], ["As of round", round], ["Owner", element("code", {}, owner)]];
  const view = [element("dl", {}, ...facts(pairs))];
  if (shares.length) {
    const rows = shares.map(({ node, share }) => row("td", [node, element("code", {}, share[BALANCE_COLUMN])]));
    view.push(
      note(`Decoded from these ${shares.length} signed shares, which agree.`),
      element("table", { id: "shares" }, row("th", ["Node", "Its share of the balance"]), ...rows),
    );
  }
  return view;
}

function transferView(receipt) {
  const { from, to, nonce, fee } = receipt.transfer;
  const waits = receipt.missing_nonce === null ? "Waiting for a block" : `Waiting for nonce ${receipt.missing_nonce}`;
  const state = receipt.state === "final" ? link(`Final in round ${receipt.round}`, () => choose(receipt.round)) : waits;
  const receiver = receipt.receiver ?? to.account ?? `a new account in shard ${to.new.shard}`;
  const pairs = [["Transfer", state], ["From", from], ["To", receiver], ["Amount", amount(receipt.transfer.amount)], ["Fee", amount(fee)], ["Nonce", nonce]];
  return [element("dl", {}, ...facts(pairs))];
}

// A transfer's hash and a key look alike, so both are tried.
async function hexView(text) {
  const [receipt, owned] = await Promise.all([call("vers_receipt", text), call("vers_accountsOf", text)]);
  if (receipt.state !== "unknown") return transferView(receipt);
  if (!owned.accounts.length) return [note("No transfer has this hash, and no account has this owner."), ...unsearched(receipt.unsearched_shards)];
  const rows = owned.accounts.map(({ id, balance }) => row("td", [link(id, () => search(id)), amount(balance)]));
  const more = owned.next ? [note("These are the first of this key's accounts.")] : [];
  return [element("table", {}, row("th", ["Account", "Balance"]), ...rows), ...more, ...unsearched(owned.unsearched_shards)];
}

let lastSearch = 0;

async function search(text) {
  const number = ++lastSearch;
  const view = await (/^(0x)?[0-9a-f]{64}$/i.test(text) ? hexView(text) : accountView(text))
    .catch((error) => [failure(error.message.replace(/^Invalid params: | at line .*$/g, ""))]);
  if (number === lastSearch) byId("account").replaceChildren(...view);
}

byId("lookup").onsubmit = (event) => {
  event.preventDefault();
  search(byId("account-id").value.trim());
};

connect();
setInterval(() => showStatus().catch(() => {}), 1000);
