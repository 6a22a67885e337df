// Building the page's parts. All text goes in through text nodes, so that none can become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const paragraph = (...children) => element("p", {}, ...children);
export const note = (...children) => element("p", { className: "note" }, ...children);
export const failure = (text) => element("p", { className: "error" }, text);
export const heading = (text) => element("h3", {}, text);
export const code = (text) => element("code", {}, text);

export const facts = (pairs) =>
  pairs.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value)));

export function table(header, rows, properties = {}) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element("table", properties, row("th", header), ...rows.map((cells) => row("td", cells)));
}

/** Replaces a part's contents only if they differ. So it keeps the focus and a selection, and is not read out again. */
export function show(part, ...children) {
  if (element("div", {}, ...children).innerHTML !== part.innerHTML) part.replaceChildren(...children);
}

/** Scrolls the start of a part into view, unless it is there. */
export function reveal(part) {
  const { top } = part.getBoundingClientRect();
  const lowest = window.innerHeight * 0.6;
  if (top < 0 || top > lowest) window.scrollBy(0, top - (top < 0 ? 0 : lowest / 2));
}
