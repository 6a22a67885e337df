// The page's address holds the chosen round and the lookup, as in #round=12&lookup=2.7, so either can be shared.

import { element } from "./dom.js";

export const address = () => new URLSearchParams(location.hash.slice(1));

function withValue(key, value) {
  const changed = address();
  if (value === null) changed.delete(key);
  else changed.set(key, value);
  return `#${changed}`;
}

/** Changes one part of the address, or with null removes it. The page follows even if that part was so already. */
export function go(key, value) {
  const next = withValue(key, value);
  if (next !== (location.hash || "#")) history.pushState(null, "", next);
  dispatchEvent(new CustomEvent("go", { detail: key }));
}

/** Calls `follow` with one part of the address, now and whenever it changes, and tells it whether the user has just asked. */
export function onAddress(key, follow) {
  let last = address().get(key);
  const tell = (isAsked) => follow((last = address().get(key)), isAsked);
  addEventListener("go", ({ detail }) => detail === key && tell(true));
  addEventListener("hashchange", () => address().get(key) !== last && tell(true));
  tell(last !== null);
}

/** A link to a round or a lookup. A plain click keeps the other part of the address. */
export function link(key, value, text = value) {
  const onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(key, value);
  };
  return element("a", { href: `#${new URLSearchParams({ [key]: value })}`, onclick }, text);
}
