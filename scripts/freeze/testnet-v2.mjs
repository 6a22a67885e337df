// Makes the stored testnet of release 3bc3404, which the upgrade tests open:
//
//   node scripts/freeze/testnet-v2.mjs "$(scripts/build-release.sh 3bc3404)" cli/tests/data/testnet-v2
//
// It has fees, a replaced node, an added node and an added shard, history past the window, a transfer
// index, a retired journal file, and a round that was cut short. answers.json holds what the release
// itself said of it, and files/ has the formats that a testnet's folder lacks.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { createConnection } from "node:net";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { connect, dir, finish, kill, program, read, run, until, vers, write } from "./release.mjs";

const path = (name) => join(dir, name);
const peerPort = (node) => JSON.parse(read(`node-${node}/endpoints.json`)).p2p;

/** Waits until every node has all of its history and of its index, and gives the nodes. */
async function whole() {
  const { nodes } = vers("testnet status");
  for (const { rpc } of nodes) {
    const { call } = await connect(rpc);
    await until(async () => {
      const { state, missed_rounds, unindexed_rounds } = await call("status");
      const peers = await call("peers");
      return state === "running" && missed_rounds + unindexed_rounds === 0 && peers.length === nodes.length - 1;
    });
  }
  return nodes;
}

async function amend(change) {
  await whole();
  vers(`testnet amend ${change}`);
}

/** Asks node 0 for its epochs as a guest does, and gives both sides of the exchange in hex. */
async function askAsGuest(after, wantsSequel) {
  const question = Buffer.concat([Buffer.from("VERS-EP2"), Buffer.from([after, 0, 0, 0, Number(wantsSequel)])]);
  const [host, port] = peerPort(0).split(":");
  const socket = createConnection(Number(port), host);
  socket.write(question);
  return { question: question.toString("hex"), answer: (await buffer(socket)).toString("hex") };
}

vers("testnet up --detach --nodes 3 --shards 1 --window 4 --idle-ms 1000 --min-fee 2 --opening-fee 30");
mkdirSync(path("files"));
const sent = [vers("send --from 0.0 --to 0.1 --amount 11")];
await amend("--add-node");
await amend("--replace-node 1");
// No release reads the database of a node that was replaced.
rmSync(path("node-1.epoch-1/db"), { recursive: true });
await amend("--add-shard --keepers 2,3");
await whole();
const owner = run("key", "show", path("keys/0.9.key")).trim();
sent.push(vers(`send --from 0.0 --to ${owner} --shard 1 --amount 500`));
sent.push(vers(`send --from 1.0 --to 0.1 --amount 13 --key ${path("keys/0.9.key")}`));

// Only a node that does not look at its siblings' folders writes peers.json.
const config = read("node-0/config.toml");
vers("testnet stop 0");
const bootstrap = `bootstrap = ["${peerPort(2)}"]`;
write("node-0/config.toml", config.replace("siblings = true", "siblings = false").replace("bootstrap = []", bootstrap));
vers("testnet start 0");
await until(() => existsSync(path("node-0/peers.json")) && read("node-0/peers.json").match(/127\.0\.0\.1/g).length >= 3);
vers("testnet stop 0");
renameSync(path("node-0/peers.json"), path("files/peers.json"));
write("node-0/config.toml", config);
vers("testnet start 0");

// A journal file is sealed after 128 batches, and retired once its blocks have left the window.
const client = await connect((await whole())[0].rpc);
await client.finalize(3, 40);
while (existsSync(path("node-0/db/v2/journal/0000000000"))) vers("send --from 0.4 --to 0.5 --amount 1");

// Leaders now wait so long that no round begins while the answers are taken down.
await amend("--idle-ms 5000");
const nodes = await whole();
const amendment = path("files/amendment.json");
vers(`amend new --out ${amendment} --min-fee 3 --step-ms 150`);
for (const node of [0, 1, 3]) run("amend", "sign", amendment, "--yes", "--home", path(`node-${node}`));
const shown = JSON.parse(run("amend", "show", amendment, "--json"));
// The node rations these, so most are read before the last round.
const blocks = await client.blocks((await client.call("status")).round);
const last = await client.finalize(1, 5);
const accounts = await client.accounts();
blocks.push(...(await client.blocks(last, blocks.length + 1)));
const transfers = [];
for (const { hash } of sent) transfers.push(await client.call("transfer", hash));

// The two keepers of shard 0 cannot finish a round, but they sign a block and reports in it.
kill(nodes.slice(2));
const unfinished = await client.submit(2, 1);
await setTimeout(8000);
const status = await client.call("status");
const rounds = await client.rounds(status.round);
const epochs = await client.call("epochs");
const guests = [await askAsGuest(0, false), await askAsGuest(3, true)];
const { transfers: waiting } = await client.call("pending", "0.2");
kill(nodes.slice(0, 2));
const key = Buffer.from(run("key", "show", path("keys/0.2.key")).trim(), "hex");
const isLogged = waiting.length === 1 && readFileSync(path("node-0/signing.log")).includes(key);
if (status.round !== last || !isLogged) throw new Error("a round slipped in; delete the folder and run this again");

// The index is stored only at checkpoints. So a copy of node 0 is opened, with no peer, to see how much
// of it the release itself finds.
for (const name of ["genesis.json", "node-0"]) cpSync(path(name), path(`copy/${name}`), { recursive: true });
const copysEndpoints = "copy/node-0/endpoints.json";
rmSync(path(copysEndpoints));
const copy = spawn(program, ["node", "run", "--home", path("copy/node-0")]);
await until(() => existsSync(path(copysEndpoints)));
await setTimeout(2000);
const reopened = await (await connect(`http://${JSON.parse(read(copysEndpoints)).rpc}`)).call("status");
copy.kill();
await once(copy, "exit");
rmSync(path("copy"), { recursive: true });

// A configuration with all that version 2 adds. No flag sets the origins, so their example is switched on.
run("key", "new", path("joiner/node.key"));
const addresses = "--listen localhost:7100 --rpc-listen localhost:7200 --advertise node.example:7100 --bootstrap seed.example:7100";
const admission = ["--join", "--epoch", epochs.at(-1).hash];
run("node", "init", "--home", path("joiner"), "--genesis", path("genesis.json"), ...admission, ...addresses.split(" "));
write("files/config.toml", read("joiner/config.toml").replace("# allowed_origins", "allowed_origins"));
rmSync(path("joiner"), { recursive: true });

write("files/succession.toml", run("scenario", "show", "succession"));
// The keys of version 2 that the built-in scenario does not use. The release must pass this one too.
write(
  "files/other-keys.toml",
  `version = 2
rounds = 8
network = { nodes = 7, shards = 2, max_block_bytes = 65536, min_fee = 2, opening_fee = 3 }
load = { transfers_per_round = 2, clients = true }
links = { mbit = 100 }
attack = [
    { kind = "garble", nodes = [6], rounds = [1] },
    { kind = "invalid-block", shards = [1], fault = "underpay", rounds = [2] },
]
amend = [
    { round = 3, liars = 1, jail_rounds = 3, max_block_bytes = 32768, idle_ms = 200, step_ms = 200, min_fee = 1, opening_fee = 1 },
    { round = 5, add_shard = true, keepers = [4, 5] },
]
expect = [{ rounds = [8], epoch = 2, max_duration_ms = 60000 }]
`,
);
run("scenario", "run", "--sim", path("files/other-keys.toml"));

finish({ status, reopened, rounds, blocks, accounts, unfinished, epochs, transfers, guests, amendment: shown });
