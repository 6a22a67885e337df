// Prints a Rust program that uses every public item of a release, and so compiles only against
// libraries that still offer them all. Each line checks one thing and ends with its name, so the
// compiler's error says what has changed.
//
//   node program.mjs FOLDER_OF_RUSTDOC_JSON
import { Libraries, isExhaustive, isHidden, isOffered, tagged } from "./rustdoc.mjs";
import { ELIDED, Syntax, Unnameable, angled, where } from "./syntax.mjs";

// Rustdoc lists these among a type's traits, but stable Rust cannot name them.
const UNSTABLE_TRAITS = ["Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"];

const libraries = new Libraries(process.argv[2]);
const counts = new Map();
const skipped = [];

/** Prints the items that `write` returns, in a scope of their own. Returns whether it could. */
function check(kind, name, write) {
  try {
    console.log(`const _: () = { ${write()} }; // ${kind}: ${name}`);
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    return true;
  } catch (error) {
    if (!(error instanceof Unnameable)) throw new Error(`cannot check ${name}`, { cause: error });
    // A trait impl that mentions a private type is not part of the API.
    if (kind !== "trait impl") skipped.push(`${name} (needs ${error.message})`);
    return false;
  }
}

const itemsOf = (syntax, ids) => ids.map((id) => syntax.library.index[id]);

/** A function with the given generics, inside which types may use them. */
function within({ params, predicates }, inputs, body) {
  return `fn f${angled(params)}(${inputs})${where(predicates)} { ${body} }`;
}

/** A statement that holds only if `place` has exactly this type: raw pointers do not auto-deref. */
const hasType = (place, type) => `let _: *const (${type}) = &raw const ${place};`;

/** Calls a function from another that has the released signature. `outer` is its impl's generics. */
function checkFunction(syntax, path, item, outer = []) {
  const { sig, generics, header } = item.inner.function;
  const isWritten = check("function", path, () => {
    // The wrapper has no `self`, so the lifetime that the result takes from `&self` needs a name.
    const receiver = sig.inputs[0]?.[0] === "self" && sig.inputs[0][1].borrowed_ref;
    const borrowing = receiver ? syntax.with({ elided: receiver.lifetime ?? ELIDED }) : syntax;
    const inputs = sig.inputs.map(([name, type]) => (name === "self" ? borrowing : syntax).type(type));
    const output = sig.output ? borrowing.type(sig.output) : "()";
    const { params, predicates } = syntax.generics(...outer, generics);
    const typeArgs = syntax.generics(generics).args.filter((name) => !name.startsWith("'"));
    const callee = typeArgs.length ? `${path}::${angled(typeArgs)}` : path;

    // A call lets the arguments coerce. A pointer is exact, but not every signature has one.
    const pointer = `${header.is_unsafe ? "unsafe " : ""}fn(${inputs.join(", ")}) -> ${output}`;
    const exact = header.is_async || /\bimpl /.test(pointer) ? "" : `let _: ${pointer} = ${callee}; `;
    const call = `${callee}(${inputs.map((_, n) => `a${n}`).join(", ")})${header.is_async ? ".await" : ""}`;
    const declared = inputs.map((type, n) => `a${n}: ${type}`).join(", ");
    const wrapper = `${qualifiers(header)}fn f${angled([ELIDED, ...params])}(${declared}) -> ${output}`;
    return `${wrapper}${where(predicates)} { ${exact}${call} }`;
  });
  if (!isWritten) check("function by name", path, () => within(syntax.generics(...outer), "", `let _ = ${path};`));
}

function qualifiers(header) {
  return ["const", "async", "unsafe"].flatMap((word) => (header[`is_${word}`] ? `${word} ` : [])).join("");
}

function checkConstant(syntax, path, type, outer = []) {
  check("constant", path, () =>
    within(syntax.generics(...outer), "", `let value = ${path}; ${hasType("value", syntax.type(type))}`),
  );
}

/** Checks the fields of a struct, or of one variant of an enum. `path` names that in a pattern. */
function checkFields(syntax, path, item, generics) {
  const [shape, inner] = tagged((item.inner.struct ?? item.inner.variant).kind);
  const all = itemsOf(syntax, shape === "tuple" ? inner : (inner?.fields ?? []));
  const fields = all.filter((field) => (item.inner.variant ? !isHidden(field) : isOffered(field)));
  const matching = (pattern, body) =>
    within(generics, `value: &${syntax.self}`, `if let ${pattern} = value { ${body} }`);

  for (const { name, inner } of fields) {
    check("field", `${path}.${name}`, () =>
      matching(`${path} { ${name}: field, .. }`, hasType("field", `&(${syntax.type(inner.struct_field)})`)),
    );
  }
  // A pattern without `..` fails once a field is added or `non_exhaustive` is, as a literal would.
  if (isExhaustive(item) && fields.length === all.length) {
    const pattern = `${path} { ${fields.map(({ name }) => `${name}: _`).join(", ")} }`;
    check("full pattern", path, () => matching(pattern, ""));
    // Only a unit or a tuple is also a value, and an alias of a struct is not.
    if (shape === "tuple" || inner === undefined) {
      const value = shape === "tuple" ? `${path}(${fields.map(() => "todo!()").join(", ")})` : path;
      check("constructor", path, () => within(generics, "", `let _: ${syntax.self} = ${value};`));
    }
  }
}

function checkVariants(syntax, path, item, generics) {
  const all = itemsOf(syntax, item.inner.enum.variants);
  const variants = all.filter((variant) => !isHidden(variant));
  for (const variant of variants) {
    check("variant", `${path}::${variant.name}`, () => `use ${path}::${variant.name};`);
    checkFields(syntax, `${path}::${variant.name}`, variant, generics);
  }
  if (isExhaustive(item) && variants.length === all.length) {
    const arms = variants.map(({ name }) => `${path}::${name} { .. } => {}`).join(" ");
    check("full match", path, () => within(generics, `value: &${syntax.self}`, `match *value { ${arms} }`));
  }
  // An enum without fields can be cast to a number.
  if (all.every((variant) => variant.inner.variant.kind === "plain" && isExhaustive(variant))) {
    let number = -1n;
    for (const variant of all) {
      number = BigInt(variant.inner.variant.discriminant?.value ?? number + 1n);
      const name = `${path}::${variant.name}`;
      if (!isHidden(variant)) check("discriminant", name, () => `assert!(${name} as i128 == ${number});`);
    }
  }
}

/** Checks a type's inherent items and the traits that it implements, or a trait's implementors. */
function checkImpls(outside, ids) {
  for (const { impl } of itemsOf(outside, ids).flatMap((item) => (isHidden(item) ? [] : item.inner))) {
    // A blanket impl follows from the others.
    if (impl.blanket_impl || impl.is_negative) continue;
    const items = itemsOf(outside, impl.items);
    if (impl.trait) {
      checkTraitImpl(outside, impl, items);
      continue;
    }
    const syntax = outside.with({ self: outside.type(impl.for) });
    for (const item of items.filter(isOffered)) {
      const path = `<${syntax.self}>::${item.name}`;
      if (item.inner.function) checkFunction(syntax, path, item, [impl.generics]);
      else checkConstant(syntax, path, item.inner.assoc_const.type, [impl.generics]);
    }
  }
}

// Rustdoc lists an impl under its trait and under each type that it mentions.
const checkedImpls = new Set();

/** Implements a new trait that has the released one as its supertrait. */
function checkTraitImpl(outside, impl, items) {
  const trait = outside.library.paths[impl.trait.id].path.at(-1);
  if (UNSTABLE_TRAITS.includes(trait) || checkedImpls.has(impl)) return;
  checkedImpls.add(impl);
  check("trait impl", `${trait} for ${impl.for.resolved_path?.path ?? tagged(impl.for)[0]}`, () => {
    const named = outside.with({ elided: ELIDED });
    const syntax = named.with({ self: named.type(impl.for) });
    const { params, args, predicates } = syntax.generics(impl.generics);
    const types = items.filter((item) => item.inner.assoc_type);
    const equalities = types.map(({ name, inner }) => `${name} = ${syntax.type(inner.assoc_type.type)}`);
    const [declared, clause] = [angled([ELIDED, ...params]), where(predicates)];
    return (
      `trait Has${declared}: ${syntax.path(impl.trait, equalities)}${clause} {} ` +
      `impl${declared} Has${angled([ELIDED, ...args])} for ${syntax.self}${clause} {}`
    );
  });
}

/** Checks a trait both for those who call it and for those who implement it. */
function checkTrait(outside, path, item) {
  const trait = item.inner.trait;
  const { params, args, predicates } = outside.generics(trait.generics);
  const bound = path + angled(args);
  const items = itemsOf(outside, trait.items);

  // A caller knows only that some type implements the trait.
  const caller = outside.with({ self: "This" });
  const traitPath = { id: item.id, args: { angle_bracketed: { args: args.map(generic) } } };
  const bounds = [{ trait_bound: { trait: traitPath, generic_params: [] } }];
  const outer = [trait.generics, { params: [{ name: "This", kind: { type: { bounds } } }], where_predicates: [] }];
  for (const member of items.filter((member) => !isHidden(member))) {
    const name = `<This as ${bound}>::${member.name}`;
    if (member.inner.function) checkFunction(caller, name, member, outer);
    else if (member.inner.assoc_const) checkConstant(caller, name, member.inner.assoc_const.type, outer);
    else checkBounds(caller, name, member.inner.assoc_type.bounds, outer);
  }
  if (trait.bounds.length) checkBounds(caller, "This", trait.bounds, outer);
  if (trait.is_dyn_compatible && !items.some((member) => member.inner.assoc_type)) {
    check("trait object", path, () => within({ params, predicates }, `_: &dyn ${bound}`, ""));
  }

  // An implementor may write only what it must, or everything. It takes types from another one.
  const define = ({ name, inner }) => {
    if (inner.assoc_type) return `type ${name} = <This as ${bound}>::${name};`;
    if (inner.assoc_const) return `const ${name}: ${outside.type(inner.assoc_const.type)} = todo!();`;
    const { sig, generics, header } = inner.function;
    const own = outside.generics(generics);
    const inputs = sig.inputs.map(([name, type]) => `${name === "self" ? name : "_"}: ${outside.type(type)}`);
    const output = sig.output ? outside.type(sig.output) : "()";
    const head = `${qualifiers(header)}fn ${name}${angled(own.params)}(${inputs.join(", ")}) -> ${output}`;
    return `${head}${where(own.predicates)} { todo!() }`;
  };
  const isProvided = ({ inner }) => inner.function?.has_body || inner.assoc_const?.value;
  const required = items.filter((member) => !isProvided(member));
  const everything = items.filter((member) => !isProvided(member) || !isHidden(member));
  for (const members of [required, everything]) {
    check("implementor", path, () => {
      const clause = where([...predicates, `Self: ${outside.bounds(trait.bounds)}`]);
      const head = `impl${angled([...params, `This: ${bound}`])} ${bound} for Mine<This>${clause}`;
      const body = members.map(define).join(" ");
      return `struct Mine<T>(*const T); ${trait.is_unsafe ? "unsafe " : ""}${head} { ${body} }`;
    });
  }
  checkImpls(outside, trait.implementations);
}

const generic = (name) => (name.startsWith("'") ? { lifetime: name } : { type: { generic: name } });

/** Checks what a caller may assume of an associated type, or of a trait's implementor. */
function checkBounds(syntax, type, bounds, outer) {
  check("bounds", type, () => {
    const generics = syntax.generics(...outer);
    const { params, args, predicates } = generics;
    const needs = within({ params, predicates: [...predicates, `${type}: ${syntax.bounds(bounds)}`] }, "", "");
    const typeArgs = args.filter((name) => !name.startsWith("'"));
    return within(generics, "", `${needs} f::${angled(typeArgs)}();`);
  });
}

function checkItem(outside, path, item) {
  const [kind, inner] = tagged(item.inner);
  if (kind === "function") checkFunction(outside, path, item);
  else if (kind === "constant") check(kind, path, () => `const _: ${outside.type(inner.type)} = ${path};`);
  else if (kind === "static") check(kind, path, () => `fn f() { ${hasType(path, outside.type(inner.type))} }`);
  else if (kind === "trait") checkTrait(outside, path, item);
  else if (kind === "struct" || kind === "enum" || kind === "type_alias") {
    const generics = outside.generics(inner.generics);
    const syntax = outside.with({ self: path + angled(generics.args) });
    if (kind === "type_alias") {
      const same = () => within(generics, `value: &${syntax.self}`, hasType("*value", syntax.type(inner.type)));
      check("alias", path, same);
    } else {
      (kind === "struct" ? checkFields : checkVariants)(syntax, path, item, generics);
      checkImpls(outside, inner.impls);
    }
  } else if (kind !== "module" && kind !== "macro") {
    throw new Error(`cannot check ${path}, which is a ${kind}`);
  }
}

console.log("#![allow(warnings)]\nfn main() {}");
for (const { path, library, item } of libraries.offered) {
  check("path", path, () => `use ${path};`);
  if (item) checkItem(new Syntax(libraries, library), path, item);
}
if (!counts.size) throw new Error(`${process.argv[2]} describes no public item`);

const total = [...counts.values()].reduce((sum, count) => sum + count);
const kinds = [...counts].map(([kind, count]) => `${kind} ${count}`);
console.error(`${total} checks: ${kinds.join(", ")}`);
for (const name of skipped) console.error(`signature not checked: ${name}`);
