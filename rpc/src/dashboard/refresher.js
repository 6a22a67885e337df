// A part of the page that shows the answer to a question, and asks again for as long as that answer may change.

import { failure, note, show } from "./dom.js";
import { capitalized } from "./words.js";

const PAUSE_MS = 1_000;

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export class Refresher {
  #part;
  /** Counts the questions, so that a late answer to an earlier one is dropped. */
  #question = 0;

  constructor(part) {
    this.#part = part;
  }

  stop() {
    this.#question++;
    this.#part.ariaBusy = false;
  }

  /** Shows `waiting` at once. `ask` gives `{view, isDone}`, and is called again until it is done, also after an error. */
  async start(waiting, ask) {
    const question = ++this.#question;
    const isCurrent = () => question === this.#question;
    show(this.#part, note(waiting));
    this.#part.ariaBusy = true;
    while (isCurrent()) {
      const { view, isDone } = await ask(isCurrent).catch((error) => ({ view: [failure(capitalized(error.message))] }));
      if (!isCurrent()) return;
      show(this.#part, ...view);
      this.#part.ariaBusy = false;
      if (isDone) return;
      await pause(PAUSE_MS);
    }
  }
}
