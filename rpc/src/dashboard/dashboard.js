// The dashboard. It polls the node that served it, and each part of the page has a module of its own.

import { chain, pollRounds, pollStatus } from "./chain.js";
import { addRounds } from "./grid.js";
import "./lookup.js";
import { pause } from "./refresher.js";
import { showNewest } from "./round.js";
import { showFailure, showStatus } from "./status.js";

const POLL_MS = 500;

for (;;) {
  try {
    await pollStatus();
    const rounds = await pollRounds();
    showStatus();
    addRounds(rounds, chain.status.shards);
    showNewest(rounds.at(-1));
  } catch (error) {
    // A fault of the page itself should not pass for one of the node's.
    if (error instanceof TypeError) reportError(error);
    else showFailure(error);
  }
  await pause(POLL_MS);
}
