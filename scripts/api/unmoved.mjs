// Prints a release's description of a library, less the items that the library no longer defines.
// cargo-semver-checks sees one crate at a time, so it would report an item that is now re-exported
// from another crate as missing. The program from program.mjs tells moved items from removed ones.
//
//   node unmoved.mjs RELEASED_JSON PRESENT_JSON
import { kindOf, nameOf, readJson } from "./rustdoc.mjs";

const [released, present] = process.argv.slice(2).map(readJson);

/** What a module's entry stands for, or nothing if that is in another crate. */
function definition(library, entry) {
  const item = entry.inner.use ? library.index[entry.inner.use.id] : entry;
  return item?.crate_id === 0 ? item : undefined;
}

function prune(was, is) {
  const entries = is.items.map((id) => present.index[id]);
  was.items = was.items.filter((id) => {
    const entry = released.index[id];
    const item = definition(released, entry);
    if (!item || entry.visibility !== "public" || entry.inner.use?.is_glob) return true;
    // The kind must match too: a struct that was moved and renamed leaves an alias behind.
    const successor = entries
      .filter((candidate) => nameOf(candidate) === nameOf(entry))
      .map((candidate) => definition(present, candidate))
      .find((candidate) => candidate && kindOf(candidate) === kindOf(item));
    if (successor?.inner.module) prune(item.inner.module, successor.inner.module);
    return successor !== undefined;
  });
}

prune(released.index[released.root].inner.module, present.index[present.root].inner.module);
console.log(JSON.stringify(released));
