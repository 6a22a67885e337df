// Reads the JSON in which rustdoc describes a library. The crate `rustdoc-types` documents it.
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";

/** Splits one of rustdoc's enums, which is `"name"` or `{ name: contents }`, into those two. */
export const tagged = (value) => (typeof value === "string" ? [value] : Object.entries(value)[0]);

export const kindOf = (item) => tagged(item.inner)[0];
export const isHidden = (item) => item.attrs.some(({ other }) => other === "#[doc(hidden)]");
export const isExhaustive = (item) => !item.attrs.includes("non_exhaustive");
export const isOffered = (item) => item.visibility === "public" && !isHidden(item);

/** The name under which a module offers one of its items. */
export const nameOf = (item) => item.inner.use?.name ?? item.name;

export const readJson = (file) => JSON.parse(readFileSync(file, "utf8"));

/** The libraries that a folder describes, one in each file. */
export class Libraries {
  /** Each `{ library, item }`, by the place where it is defined. */
  #definitions = new Map();
  /** A path by which a program can name an item, by the place where the item is defined. */
  #publicPaths = new Map();
  /** Each `{ path, library, item }` that a program can name. `item` is absent if it is foreign. */
  offered = [];

  constructor(folder) {
    const libraries = readdirSync(folder).map((file) => readJson(join(folder, file)));
    for (const library of libraries) {
      for (const item of Object.values(library.index)) {
        if (item.crate_id === 0 && library.paths[item.id]) {
          this.#definitions.set(place(library, item.id), { library, item });
        }
      }
    }
    for (const library of libraries) {
      const root = library.index[library.root];
      this.#walk(library, root, root.name);
    }
  }

  /** A path by which a program can name the item that `library` knows by `id`, if there is one. */
  publicPath(library, id) {
    return this.#publicPaths.get(place(library, id));
  }

  /** Whether one of these libraries defines the item that `library` knows by `id`. */
  defines(library, id) {
    return this.#definitions.has(place(library, id));
  }

  #walk(home, module, prefix) {
    for (const entry of module.inner.module.items.map((id) => home.index[id]).filter(isOffered)) {
      const { use } = entry.inner;
      const definedAt = place(home, use?.id ?? entry.id);
      const { library, item } = this.#definitions.get(definedAt) ?? {};
      if (use?.is_glob) {
        if (!item?.inner.module) throw new Error(`cannot list ${use.source}::* in ${prefix}`);
        this.#walk(library, item, prefix);
      } else if (!item || !isHidden(item)) {
        const path = `${prefix}::${nameOf(entry)}`;
        this.offered.push({ path, library, item });
        if (!this.#publicPaths.has(definedAt)) this.#publicPaths.set(definedAt, path);
        if (item?.inner.module) this.#walk(library, item, path);
      }
    }
  }
}

/** Where an item is defined. An id holds within one file, but this is the same in all of them. */
function place(library, id) {
  const { kind, path } = library.paths[id];
  return `${kind} ${path.join("::")}`;
}
