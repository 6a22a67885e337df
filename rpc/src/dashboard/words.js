// Numbers, lists and the chain's terms, in words.

const conjunction = new Intl.ListFormat("en-GB");

export const short = (hash) => hash.slice(0, 8);
export const number = (digits) => BigInt(digits).toLocaleString("en");
export const count = (many, noun) => `${number(many)} ${noun}${Number(many) === 1 ? "" : "s"}`;
export const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
export const time = (text) => `${text.slice(0, 19).replace("T", " ")} UTC`;
export const joined = (items) => conjunction.format(items.map(String));

/** "node 3", or "nodes 3, 4 and 5". */
export const named = (noun, items) => `${noun}${items.length === 1 ? "" : "s"} ${joined(items)}`;

/** The same as the subject of a sentence, with the form of the verb that fits. */
export const subject = (noun, items, one, several) => `${capitalized(named(noun, items))} ${items.length === 1 ? one : several}`;

export const verdictText = ({ verdict, reason }) => (reason ? `${verdict}: ${reason}` : verdict);

const keeping = (shard) => (shard === null ? "no shard" : `shard ${shard}`);

const CHANGES = {
  add_node: ({ key, keeps }) => `adds a node with the key ${short(key)}…, which keeps ${keeping(keeps)}`,
  remove_node: ({ node }) => `removes node ${node}`,
  replace_node: ({ node, key }) => `gives node ${node} the new key ${short(key)}…`,
  move_node: ({ node, keeps }) => `has node ${node} keep ${keeping(keeps)}`,
  add_shard: ({ keepers }) => `adds a shard, kept by ${named("node", keepers)}`,
  terms: (terms) => {
    const changed = Object.entries(terms).filter(([, value]) => value !== null);
    return `sets ${joined(changed.map(([name, value]) => `${name} to ${value}`))}`;
  },
};

/** What an amendment does, such as "removes node 3". */
export function changeText(change) {
  const [[kind, fields]] = Object.entries(change);
  return CHANGES[kind](fields);
}
