// Turns the types in rustdoc's JSON back into Rust, as a program outside the libraries writes them.
import { tagged } from "./rustdoc.mjs";

/** A signature has a private or hidden type in it, so no program can write it out. */
export class Unnameable extends Error {}

/** The lifetime that stands for an elided one, where Rust would not infer it. */
export const ELIDED = "'elided";

export const angled = (list) => (list.length ? `<${list.join(", ")}>` : "");
export const where = (list) => (list.length ? ` where ${list.join(", ")}` : "");

// Rustdoc gives the place where a foreign item is defined, which is often private. Most items of the
// standard library are offered as `std::module::Name`, and most others as `crate::Name`. If a
// generated program cannot find a foreign item, add its module or its crate here.
const PUBLIC_MODULES = ["core::sync::atomic", "std::sync::mpsc", "serde_core::de", "serde_core::ser"];
const PUBLIC_CRATES = { core: "std", alloc: "std", serde_core: "serde", rand_core: "rand" };

function foreignPath(path) {
  const listed = PUBLIC_MODULES.find((module) => path.join("::").startsWith(`${module}::`));
  const crate = PUBLIC_CRATES[path[0]] ?? path[0];
  const depth = listed?.split("::").length ?? (crate === "std" ? 2 : 1);
  return [crate, ...path.slice(1, depth), path.at(-1)].join("::");
}

/** Writes the types of one library. */
export class Syntax {
  /** `self` replaces `Self`, and `elided` replaces each elided lifetime. */
  constructor(libraries, library, { self = "Self", elided } = {}) {
    Object.assign(this, { libraries, library, self, elided });
  }

  with(changes) {
    const { self, elided } = this;
    return new Syntax(this.libraries, this.library, { self, elided, ...changes });
  }

  type(type) {
    const [kind, inner] = tagged(type);
    switch (kind) {
      case "resolved_path":
        return this.path(inner);
      case "generic":
        return inner === "Self" ? this.self : inner;
      case "primitive":
        return inner === "never" ? "!" : inner;
      case "tuple":
        return `(${inner.map((part) => this.type(part)).join(", ")}${inner.length === 1 ? "," : ""})`;
      case "slice":
        return `[${this.type(inner)}]`;
      case "array":
        return `[${this.type(inner.type)}; ${inner.len}]`;
      case "borrowed_ref": {
        const target = this.type(inner.type);
        const grouped = /^(dyn|impl) /.test(target) ? `(${target})` : target;
        return `&${this.#lifetime(inner.lifetime)} ${inner.is_mutable ? "mut " : ""}${grouped}`;
      }
      case "dyn_trait": {
        const traits = inner.traits.map((trait) => this.#traitBound(trait));
        const lifetime = inner.lifetime ? [this.#lifetime(inner.lifetime)] : [];
        return `dyn ${[...traits, ...lifetime].join(" + ")}`;
      }
      case "impl_trait":
        return `impl ${this.bounds(inner)}`;
      case "function_pointer": {
        const inputs = inner.sig.inputs.map(([, input]) => input);
        return `${this.#binder(inner.generic_params)}fn${this.#call(inputs, inner.sig.output)}`;
      }
      case "qualified_path": {
        // Where the source has only `T::Item`, rustdoc does not give the trait's arguments.
        const isShort = inner.trait.path === "" && inner.self_type.generic !== "Self";
        const type = this.type(inner.self_type);
        const owner = isShort ? type : `<${type} as ${this.path(inner.trait)}>`;
        return `${owner}::${inner.name}${this.#args(inner.args)}`;
      }
      default:
        throw new Error(`cannot write a type of the kind ${kind}`);
    }
  }

  /** A type or a trait, with its arguments. `constraints` are added to those, as `Item = u8`. */
  path({ id, args }, constraints = []) {
    const name = this.libraries.publicPath(this.library, id);
    if (name) return name + this.#args(args, constraints);
    const { path } = this.library.paths[id];
    if (this.libraries.defines(this.library, id)) throw new Unnameable(path.join("::"));
    return foreignPath(path) + this.#args(args, constraints);
  }

  bounds(bounds) {
    const write = ({ trait_bound, outlives, use }) => {
      if (trait_bound) return this.#traitBound(trait_bound);
      if (outlives) return this.#lifetime(outlives);
      return `use<${use.map((name) => this.#lifetime(tagged(name)[1])).join(", ")}>`;
    };
    return bounds.map(write).join(" + ");
  }

  /**
   * The generics of some nested items, such as an impl and its method, as those of one item:
   * `params` to declare them, `args` to pass them on, and `predicates` for a `where` clause.
   */
  generics(...nested) {
    // Rustdoc lists each `impl Trait` argument as a parameter too.
    const all = nested.flatMap(({ params }) => params).filter(({ kind }) => !kind.type?.is_synthetic);
    const ordered = [...all.filter(({ kind }) => kind.lifetime), ...all.filter(({ kind }) => !kind.lifetime)];
    const declare = ({ name, kind }) => {
      if (kind.const) return `const ${name}: ${this.type(kind.const.type)}`;
      const bounds = kind.type ? this.bounds(kind.type.bounds) : kind.lifetime.outlives.join(" + ");
      return bounds ? `${name}: ${bounds}` : name;
    };
    const predicate = ({ bound_predicate: bound, lifetime_predicate: lifetime }) =>
      bound
        ? `${this.#binder(bound.generic_params)}${this.type(bound.type)}: ${this.bounds(bound.bounds)}`
        : `${lifetime.lifetime}: ${lifetime.outlives.join(" + ")}`;
    return {
      params: ordered.map(declare),
      args: ordered.map(({ name }) => name),
      predicates: nested.flatMap(({ where_predicates }) => where_predicates).map(predicate),
    };
  }

  #lifetime(name) {
    return name && name !== "'_" ? name : (this.elided ?? "'_");
  }

  #binder(params) {
    return params.length ? `for${angled(params.map(({ name }) => name))} ` : "";
  }

  #traitBound({ trait, generic_params, modifier }) {
    return `${this.#binder(generic_params)}${modifier === "maybe" ? "?" : ""}${this.path(trait)}`;
  }

  /** The `(A, B) -> C` of a closure or a function pointer, whose elided lifetimes are its own. */
  #call(inputs, output) {
    const own = this.with({ elided: undefined });
    return `(${inputs.map((input) => own.type(input)).join(", ")})${output ? ` -> ${own.type(output)}` : ""}`;
  }

  #args(args, added = []) {
    if (args?.parenthesized) return this.#call(args.parenthesized.inputs, args.parenthesized.output);
    const { args: list = [], constraints = [] } = args?.angle_bracketed ?? {};
    const argument = (arg) => {
      if (arg.lifetime) return this.#lifetime(arg.lifetime);
      return arg.type ? this.type(arg.type) : arg.const.expr;
    };
    const constraint = ({ name, binding }) =>
      binding.equality
        ? `${name} = ${this.type(binding.equality.type)}`
        : `${name}: ${this.bounds(binding.constraint)}`;
    return angled([...list.map(argument), ...constraints.map(constraint), ...added]);
  }
}
