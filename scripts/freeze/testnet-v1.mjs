// Makes the stored testnet of release c77ff65, which the upgrade tests open:
//
//   node scripts/freeze/testnet-v1.mjs "$(scripts/build-release.sh c77ff65)" cli/tests/data/testnet-v1
//
// It has history past the window, a large block there and one in the window, and a round that was
// cut short. answers.json holds what the release itself said of it.
import { setTimeout } from "node:timers/promises";
import { connect, finish, kill, read, until, vers, write } from "./release.mjs";

vers("testnet up --nodes 5 --shards 2 --rounds 1");
for (const node of [0, 1, 2, 3, 4]) {
  const path = `node-${node}/config.toml`;
  write(path, read(path).replace("window = 128", "window = 4"));
}
const { nodes } = vers("testnet up --detach");
const client = await connect(nodes[0].rpc);

const old = await client.finalize(0, 640);
// The rounds are counted so that node 0, which stays up, leads shard 0 in the unfinished one.
await until(async () => {
  const { round } = await client.call("status");
  return round > old + 5 && round % 3 === 2;
});
const last = await client.finalize(1, 360);
const accounts = await client.accounts();
const blocks = await client.blocks(last);

// Three nodes are too few to finish a round, but they sign a block, reports and votes in it.
kill(nodes.slice(3));
const unfinished = await client.submit(2, 1);
await setTimeout(4000);
const status = await client.call("status");
const rounds = await client.rounds(status.round);
kill(nodes.slice(0, 3));
if (status.round !== last || last % 3 !== 0) throw new Error("a round slipped in; delete the folder and run this again");

finish({ status, rounds, blocks, accounts, unfinished });
