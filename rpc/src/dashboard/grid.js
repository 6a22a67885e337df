// The grid of rounds. A column never moves while somebody may be aiming at it: new ones are added on the right, and the
// grid turns half a page only when it is full and nothing holds it.

import { go } from "./address.js";
import { epochAfter } from "./chain.js";
import { byId, element, show } from "./dom.js";
import { verdictText } from "./words.js";

/** The columns that are kept when the grid turns, and the most that pile up while it is held. */
const KEPT_COLUMNS = 120;
const MOST_COLUMNS = 1_000;
const SYMBOLS = { equivocated: "≠", rejected: "×", absent: "–" };

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 2 });
const grid = byId("rounds");
const columns = () => [...grid.querySelectorAll("button")];
const roundOf = (column) => Number(column.dataset.round);

/** Whether the user has chosen a round, scrolled back or pressed Pause. */
let isPaused = false;
let isPointedAt = false;
/** Where the grid has last scrolled itself to. */
let ownScroll = 0;
let shownRound = null;

const isHeld = () => isPaused || isPointedAt || grid.contains(document.activeElement);

function setPaused(paused) {
  isPaused = paused;
  show(byId("follow"), paused ? "Follow live" : "Pause");
}

function column(info) {
  const amendment = epochAfter(info.round);
  const cell = ({ verdict, transfers }) =>
    element("span", { className: `cell ${verdict}${transfers ? " busy" : ""}` }, SYMBOLS[verdict] ?? compact.format(transfers));
  const number = info.round < 1e4 ? info.round : `…${String(info.round).slice(-3)}`;
  const label = element("span", { className: `cell ${amendment ? "amends" : "label"}` }, amendment ? "A" : number);
  const cells = [label, ...info.verdicts.map(cell)].map((made) => Object.assign(made, { ariaHidden: true }));
  const title = `Round ${info.round}: ${info.verdicts.map(verdictText).join(", ")}${amendment ? "; an amendment" : ""}`;
  const properties = { className: "column", title, tabIndex: -1, onclick: () => go("round", info.round) };
  const made = element("button", properties, element("span", { className: "spoken" }, title), ...cells);
  made.dataset.round = info.round;
  return made;
}

function gap(first, last) {
  const title = `${first === last ? `Round ${first} is` : `Rounds ${first} to ${last} are`} not shown`;
  return element("span", { className: "gap", role: "img", ariaLabel: title, title }, "⋯");
}

/** Marks the round that is open, and leaves the grid with one tab stop. */
function markColumns() {
  const all = columns();
  const open = all.find((other) => roundOf(other) === shownRound);
  const stop = all.find((other) => other === document.activeElement) ?? open ?? all.at(-1);
  for (const other of all) Object.assign(other, { ariaPressed: other === open, tabIndex: other === stop ? 0 : -1 });
}

function turnToNewest() {
  while (grid.childElementCount > KEPT_COLUMNS) grid.firstElementChild.remove();
  grid.scrollLeft = grid.scrollWidth;
  ownScroll = grid.scrollLeft;
}

export function addRounds(rounds, shards) {
  const labels = ["round", ...Array.from({ length: shards }, (_, shard) => `shard ${shard}`)];
  show(byId("shards"), ...labels.map((text) => element("span", { className: "cell label" }, text)));
  const isFirst = !grid.childElementCount;
  for (const info of rounds) {
    if (isHeld() && grid.childElementCount >= MOST_COLUMNS) break;
    const next = grid.lastElementChild ? roundOf(grid.lastElementChild) + 1 : info.round;
    if (info.round > next) grid.append(gap(next, info.round - 1));
    if (info.round >= next) grid.append(column(info));
  }
  const isFull = grid.lastElementChild?.getBoundingClientRect().right > grid.getBoundingClientRect().right;
  if (isFull && (isFirst || !isHeld())) turnToNewest();
  markColumns();
}

export function markRound(round, isChosen) {
  shownRound = round;
  if (isChosen) setPaused(true);
  markColumns();
}

export function followLive() {
  setPaused(false);
  turnToNewest();
}

byId("follow").onclick = () => go("round", isPaused ? null : shownRound);
grid.onpointerenter = () => (isPointedAt = true);
grid.onpointerleave = () => (isPointedAt = false);
grid.onscroll = () => {
  // A wider window also moves it back, but only as far as its end.
  const isAtEnd = grid.scrollLeft + grid.clientWidth >= grid.scrollWidth - 2;
  if (grid.scrollLeft < ownScroll - 2 && !isAtEnd) setPaused(true);
};
grid.addEventListener("focusin", markColumns);
grid.onkeydown = (event) => {
  const all = columns();
  const place = all.indexOf(document.activeElement);
  const target = { ArrowLeft: all[place - 1], ArrowRight: all[place + 1], Home: all[0], End: all.at(-1) };
  if (!(event.key in target) || event.altKey) return;
  event.preventDefault();
  target[event.key]?.focus();
};
