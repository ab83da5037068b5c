// The service's model, read from CSDL JSON, and what an address means in it.

import { split } from "./address.js";

/**
 * @typedef {{name: string, description?: string, details?: string, csdl: any}} Named
 * @typedef {Named & {qualified: string, kind: string, base?: Type, open: boolean, media: boolean, key: string[],
 *   own: Property[], properties: Property[], members: Named[]}} Type
 * @typedef {Named & {typeName: string, type?: Type, collection: boolean, nullable: boolean, navigation: boolean,
 *   computed: boolean, immutable: boolean}} Property also a parameter or a return type
 * @typedef {Named & {qualified: string, kind: "action" | "function", binding?: Property, parameters: Property[],
 *   returns?: Property}} Operation
 * @typedef {Named & {kind: "set" | "singleton" | "action" | "function", type?: Type, overloads?: Operation[]}} Source
 * @typedef {{type?: Type, collection?: boolean, source?: Source, within?: string[], property?: Property,
 *   operation?: Operation}} Resource `within` is the path from an entity of `source`, through containment
 */

export const model = {
  name: "",
  description: "",
  /** @type {Map<string, Type>} */ types: new Map(),
  /** @type {Map<string, Source>} */ sources: new Map(),
  /** @type {Operation[]} */ operations: [],
};

/** @param {any} document the metadata in CSDL JSON */
export function readModel(document) {
  const elements = children(document).flatMap(([namespace, schema]) =>
    children(schema).map(([name, csdl]) => ({ ...named(name, csdl), qualified: `${namespace}.${name}`, namespace })),
  );
  const types = elements.filter(({ csdl }) => /Type/.test(csdl.$Kind));
  model.types = new Map(types.map((type) => [type.qualified, type]));
  for (const type of types) Object.assign(type, { kind: type.csdl.$Kind, base: model.types.get(type.csdl.$BaseType) });
  for (const type of types) {
    const isEnum = type.kind === "EnumType";
    const member = ([name]) => ({ name, description: type.csdl[`${name}@Core.Description`] });
    type.members = isEnum ? children(type.csdl).map(member) : [];
    type.own = isEnum ? [] : children(type.csdl).map(([name, csdl]) => property(name, csdl));
  }
  for (const type of types) {
    const line = lineage(type);
    type.properties = line.flatMap(({ own }) => own);
    type.key = line.flatMap(({ csdl }) => csdl.$Key ?? []);
    type.open = line.some(({ csdl }) => csdl.$OpenType);
    type.media = line.some(({ csdl }) => csdl.$HasStream);
  }
  model.operations = elements
    .filter(({ csdl }) => Array.isArray(csdl))
    .flatMap((element) => element.csdl.map((csdl) => operation(element, csdl)));

  const container = elements.find(({ qualified }) => qualified === document.$EntityContainer);
  model.name = container?.namespace.split(".").at(-1) ?? "Service";
  model.description = container?.description ?? "";
  model.sources = new Map(children(container?.csdl ?? {}).map(([name, csdl]) => [name, source(name, csdl)]));
}

/** @param {object} csdl @returns {[string, any][]} */
function children(csdl) {
  return Object.entries(csdl).filter(([name]) => !/^\$|@/.test(name));
}

/** @param {string} name @param {any} csdl @returns {Named} */
function named(name, csdl) {
  return { name, csdl, description: csdl["@Core.Description"], details: csdl["@Core.LongDescription"] };
}

/** @param {string} name @param {any} csdl @returns {Property} */
export function property(name, csdl) {
  const declared = model.types.get(csdl.$Type);
  const isAlias = declared?.kind === "TypeDefinition";
  return {
    ...named(name, csdl),
    typeName: isAlias ? declared.csdl.$UnderlyingType : csdl.$Type ?? "Edm.String",
    type: isAlias ? undefined : declared,
    collection: Boolean(csdl.$Collection),
    nullable: Boolean(csdl.$Nullable),
    navigation: csdl.$Kind === "NavigationProperty",
    computed: Boolean(csdl["@Core.Computed"]),
    immutable: Boolean(csdl["@Core.Immutable"]),
  };
}

/** @param {{name: string, qualified: string}} element @param {any} csdl @returns {Operation} */
function operation({ name, qualified }, csdl) {
  const parameters = (csdl.$Parameter ?? []).map((parameter) => property(parameter.$Name, parameter));
  const binding = csdl.$IsBound ? parameters.shift() : undefined;
  const returns = csdl.$ReturnType && property("", csdl.$ReturnType);
  return { ...named(name, csdl), qualified, kind: csdl.$Kind.toLowerCase(), binding, parameters, returns };
}

/** @param {string} name @param {any} csdl @returns {Source} */
function source(name, csdl) {
  const imported = csdl.$Action ?? csdl.$Function;
  const kind = csdl.$Collection ? "set" : "singleton";
  if (!imported) return { ...named(name, csdl), kind, type: model.types.get(csdl.$Type) };
  const overloads = model.operations.filter(({ qualified, binding }) => qualified === imported && !binding);
  return { ...named(name, csdl), kind: overloads[0].kind, overloads };
}

/** A type and its bases, the topmost first. @param {Type} [type] @returns {Type[]} */
export function lineage(type) {
  return type ? [...lineage(type.base), type] : [];
}

/** A type and all that derive from it. @param {Type} type */
export function family(type) {
  return [type, ...[...model.types.values()].filter((other) => lineage(other.base).includes(type))];
}

/** @param {Type | undefined} type @param {string} name */
export function propertyOf(type, name) {
  return type?.properties.find((known) => known.name === name);
}

/** The navigation property of which a property is a foreign key. @param {Type | undefined} type @param {string} name */
export function navigationBy(type, name) {
  return type?.properties.find(({ csdl }) => Object.hasOwn(csdl.$ReferentialConstraint ?? {}, name));
}

/** The type that a value says it has. @param {any} value @param {Type} [declared] */
export function typeOf(value, declared) {
  return model.types.get(value?.["@odata.type"]?.split("#").at(-1)) ?? declared;
}

/** The operations bound to a resource, without those that a derived type overrides. @param {Resource} resource */
export function operationsOf({ type, collection = false }) {
  const bound = lineage(type).flatMap((owner) =>
    model.operations.filter(({ binding }) => binding?.type === owner && binding.collection === collection),
  );
  return [...new Map(bound.map((one) => [[one.name, ...one.parameters.map(({ name }) => name)].join(), one])).values()];
}

/** A short name such as `Int32?` or `Product[]`. @param {Property} property */
export function typeLabel({ typeName, collection, nullable }) {
  return typeName.split(".").at(-1) + (collection ? "[]" : nullable ? "?" : "");
}

/** What a resource path addresses; empty if the model does not tell. @param {string} path @returns {Resource} */
export function resolve(path) {
  return (
    split(path, "/")
      .filter(Boolean)
      .reduce((from, segment) => step(from, segment), undefined) ?? {}
  );
}

/** @param {Resource | undefined} from nothing at the root @param {string} segment @returns {Resource} */
export function step(from, segment) {
  const [name] = segment.split("(", 1);
  const picksOne = segment.includes("(");
  if (!from) {
    const source = model.sources.get(name);
    if (source?.overloads) return result(source.overloads[0], segment, model.sources.get(source.csdl.$EntitySet));
    return source ? { type: source.type, collection: source.kind === "set" && !picksOne, source, within: [] } : {};
  }
  if (!from.type) return {};
  if (name === "$filter") return from;
  const cast = family(from.type).find((type) => type.qualified === name || type.name === name);
  const property = propertyOf(from.type, name);
  if (property) {
    return { type: property.type, collection: property.collection && !picksOne, property, ...target(from, property) };
  }
  if (cast) return { ...from, type: cast, collection: from.collection && !picksOne };
  const bound = operationsOf(from).find((known) => known.qualified === name || known.name === name);
  if (bound) return result(bound, segment);
  const isKey = from.collection && !name.startsWith("$");
  return isKey ? { ...from, collection: false } : {};
}

/** @param {Operation} operation @param {string} segment @param {Source} [source] @returns {Resource} */
function result(operation, segment, source) {
  const collection = operation.returns?.collection && !segment.includes(")(");
  return { type: operation.returns?.type, collection, operation, source, within: [] };
}

/** Where a property leads, by the navigation property bindings. @param {Resource} from @param {Property} property */
function target({ source, within = [] }, property) {
  const path = [...within, property.name];
  if (!property.navigation || property.csdl.$ContainsTarget) return { source, within: path };
  const withoutCasts = (bound) => bound.split("/").filter((segment) => !segment.includes("."));
  const bindings = Object.entries(source?.csdl.$NavigationPropertyBinding ?? {});
  const [, name] = bindings.find(([bound]) => withoutCasts(bound).join() === path.join()) ?? [];
  return { source: model.sources.get(name) ?? sourceOf(property.type), within: [] };
}

/** The entity set of a type, if it has just one. @param {Type} [type] */
export function sourceOf(type) {
  const sets = [...model.sources.values()].filter((set) => set.kind === "set" && lineage(type).includes(set.type));
  return sets.length === 1 ? sets[0] : undefined;
}

/**
 * Whether the Capabilities annotations allow something, on the resource or on one of its properties.
 * @param {Resource} resource @param {"Insert"|"Update"|"Delete"|"Filter"|"Sort"|"Expand"|"Count"|"Search"} what
 * @param {string} [path]
 */
export function allows({ source, within = [] }, what, path) {
  if (within.length) return true;
  if (what === "Delete" && source?.kind === "singleton") return false;
  const able = `${what.replace(/e$/, "")}able`;
  const restrictions = source?.csdl[`@Capabilities.${what}Restrictions`] ?? {};
  const exceptions = (restrictions[`Non${able}Properties`] ?? []).map((given) => given.$PropertyPath ?? given);
  return restrictions[able] !== false && !exceptions.some((given) => `${path}/`.startsWith(`${given}/`));
}

/** Whether values of a property can be compared and sorted. @param {Property} property */
export function isComparable({ collection, type, typeName }) {
  return !collection && (type ? type.kind === "EnumType" : !/Geo|Stream|Binary|Untyped/.test(typeName));
}

/** @param {Property} [property] */
export function isNumeric(property) {
  return /^Edm\.(S?Byte|Int\d+|Decimal|Single|Double)$/.test(property?.typeName);
}
