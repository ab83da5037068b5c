// Makes the fields of a form from the model: structures, collections, dynamic properties and references.

import { encoded } from "./address.js";
import { button, fill, h, iconButton, newId } from "./dom.js";
import { primitiveEditor } from "./inputs.js";
import { dataNames } from "./json.js";
import { family, navigationBy, property as newProperty, propertyOf, step, typeLabel, typeOf } from "./model.js";
import { addressOf, send } from "./service.js";
import { caption, entityAddress, valueView } from "./values.js";

/**
 * @typedef {import("./inputs.js").Editor} Editor
 * @typedef {import("./model.js").Property} Property
 * @typedef {import("./model.js").Resource} Resource
 * @typedef {{path?: string, stored?: boolean, resource?: Resource, omit?: string[]}} Context `stored` is whether the
 *   entity exists, and `omit` names the properties that its address gives
 */

const SUGGESTIONS = 100;

/**
 * A labelled control, with room for a problem.
 * @param {string} name
 * @param {HTMLElement} element
 * @param {{property?: Property, path?: string, required?: boolean}} about
 */
export function field(name, element, { property, path, required } = {}) {
  const [id, notes] = [newId(), newId()];
  const isGroup = element.matches("[role=group]");
  const control =
    isGroup || element.matches("input, select, textarea") ? element : element.querySelector("input, textarea");
  control?.setAttribute("aria-labelledby", id);
  control?.setAttribute("aria-describedby", notes);
  const label = h("label", { id, for: control && (control.id = newId()) }, name);
  const type = property && h("small", {}, [typeLabel(property), required && "required"].filter(Boolean).join(" · "));
  const hint = property && [property.description, facets(property).join(", ")].filter(Boolean).join(" ");
  return h(
    "div.field",
    { "data-path": path },
    h("div.name", {}, label, type),
    h("div", {}, element, hint && h("p.hint", {}, hint), h("p.problem", { id: notes })),
  );
}

/** The limits and unit of a value, in words. @param {Property} property @returns {string[]} */
export function facets({ csdl }) {
  const words = {
    "@Measures.ISOCurrency": "in _",
    "@Measures.Unit": "in _",
    $MaxLength: "length up to _",
    "@Validation.Minimum": "at least _",
    "@Validation.Maximum": "at most _",
    "@Validation.Pattern": "matches _",
  };
  const given = Object.entries(words).filter(([term]) => csdl[term] !== undefined);
  return given.map(([term, text]) => text.replace("_", () => csdl[term].rawJSON ?? csdl[term]));
}

/**
 * An entity or a complex value. Unless it is stored, any type of the family can be chosen.
 * @param {import("./model.js").Type} declared @param {any} value @param {Context} context @returns {Editor}
 */
export function structureEditor(declared, value, context) {
  const choices = family(declared).filter(({ csdl }) => !csdl.$Abstract);
  const select = h(
    "select",
    {},
    choices.map(({ name }) => h("option", {}, name)),
  );
  select.selectedIndex = Math.max(choices.indexOf(typeOf(value, declared)), 0);
  const body = h("div.fields");
  // What a stored entity lacks is hidden from the caller.
  const isHidden = ({ name, navigation }) => !navigation && !(name in value);
  const omit = context.stored
    ? typeOf(value, declared)
        .properties.filter(isHidden)
        .map(({ name }) => name)
    : context.omit;
  let type, declaredPart, dynamicPart;
  const build = (start) => {
    type = choices[select.selectedIndex] ?? declared;
    declaredPart = recordEditor(type.properties, start, { ...context, omit, resource: { ...context.resource, type } });
    dynamicPart = type.open ? dynamicEditor(type, value ?? {}) : undefined;
    fill(body, declaredPart.element, dynamicPart?.element);
  };
  select.addEventListener("change", () => build(declaredPart.read()));
  build(value);
  const element = h("div.fields", {}, choices.length > 1 && !context.stored && field("Type", select), body);
  const annotation = () => (type === declared && choices.length === 1 ? {} : { "@odata.type": `#${type.qualified}` });
  return { element, read: () => ({ ...annotation(), ...declaredPart.read(), ...dynamicPart?.read() }) };
}

/**
 * Properties or parameters.
 * @param {Property[]} properties
 * @param {any} value
 * @param {Context} context
 * @returns {Editor}
 */
export function recordEditor(properties, value, { path = "", stored, resource = {}, omit = [] }) {
  const readers = [];
  const fields = properties.map((property) => {
    const { name, csdl } = property;
    if (omit.includes(name) || property.typeName === "Edm.Stream") return undefined;
    const isFixed = property.computed || (stored && (property.immutable || resource.type.key.includes(name)));
    if (isFixed) {
      return stored && field(name, h("div.fixed", {}, valueView(value[name], property)), { property });
    }
    const hasDefault = ["$DefaultValue", "@Core.ComputedDefaultValue", "@Core.OptionalParameter"].some(
      (key) => key in csdl,
    );
    const isBind = property.navigation;
    if (isBind && (property.collection || csdl.$ContainsTarget || csdl.$ReferentialConstraint)) return undefined;
    const required = !property.nullable && !property.collection && (stored ? !isBind : !hasDefault);
    const editor = isBind
      ? referenceEditor(step(resource, name), required, stored ? "unchanged" : "")
      : valueEditor(property, value?.[name], path + name, required);
    offerForeignKeys(editor, name, resource);
    readers.push([isBind ? `${name}@odata.bind` : name, editor.read]);
    return field(name, editor.element, { property, path: path + name, required: required && !stored });
  });
  const entries = () => readers.map(([name, read]) => [name, read()]).filter(([, given]) => given !== undefined);
  return { element: h("div.fields", {}, fields), read: () => Object.fromEntries(entries()) };
}

/** @param {Property} property @param {any} value @param {string} path @param {boolean} required @returns {Editor} */
function valueEditor(property, value, path, required) {
  const isStructured = property.type && property.type.kind !== "EnumType";
  if (!property.collection && !isStructured) return primitiveEditor(property, value, required);
  const item = (given) =>
    isStructured
      ? structureEditor(property.type, given, { path: property.collection ? `${path}/*/` : `${path}/` })
      : primitiveEditor({ ...property, collection: false }, given, !property.nullable);
  if (property.collection) {
    const list = listEditor(property.name, value ?? [], item, Infinity);
    return { ...list, read: () => list.read().map((given) => given ?? null) };
  }
  if (required) {
    const { element, read } = item(value);
    return { element: h("div", { role: "group" }, h("div.part", {}, element)), read };
  }
  const list = listEditor(property.name, value ? [value] : [], item, 1);
  return { ...list, read: () => list.read()[0] ?? (value === undefined ? undefined : null) };
}

/**
 * @param {string} name
 * @param {any[]} values
 * @param {(value: any) => Editor} item
 * @param {number} most
 * @returns {Editor}
 */
function listEditor(name, values, item, most) {
  const editors = new Set();
  const onAdd = () => append(undefined).querySelector("input, select, textarea")?.focus();
  const add = button("Add", onAdd, { icon: "plus", class: "quiet", "aria-label": `Add to ${name}` });
  const element = h("div.list", { role: "group" }, add);
  function append(value) {
    const editor = item(value);
    const remove = iconButton("close", `Remove from ${name}`, () => {
      editors.delete(editor);
      row.remove();
      add.hidden = false;
      add.focus();
    });
    const isStructure = editor.element.matches(".fields");
    const row = h(isStructure ? "div.row.part" : "div.row", {}, editor.element, remove);
    const control = row.querySelector("input, select, textarea");
    if (!isStructure && !control.ariaLabel) control.ariaLabel = `Item of ${name}`;
    editors.add(editor);
    add.before(row);
    add.hidden = editors.size >= most;
    return row;
  }
  values.forEach(append);
  return { element, read: () => [...editors].map(({ read }) => read()) };
}

/**
 * The undeclared properties of an open type.
 * @param {import("./model.js").Type} type
 * @param {any} value
 * @returns {Editor}
 */
function dynamicEditor(type, value) {
  const names = dataNames(value).filter((name) => !propertyOf(typeOf(value, type), name));
  const item = (known) => {
    const annotation = value[`${known}@odata.type`];
    const plain = /^#(\w+)$/.exec(annotation)?.[1];
    const name = h("input.short", { value: known, required: true, placeholder: "Name", "aria-label": "Property name" });
    const property = newProperty(known, { $Type: `Edm.${plain ?? "Untyped"}` });
    const { element, read } = primitiveEditor(property, known && value[known], true);
    (element.querySelector("input") ?? element).ariaLabel = "Property value";
    const entries = () => ({ ...(annotation && { [`${name.value}@odata.type`]: annotation }), [name.value]: read() });
    return { element: h("div.row", {}, name, element), read: entries };
  };
  const list = listEditor("the dynamic properties", names, item, Infinity);
  const removed = Object.fromEntries(names.map((name) => [name, null]));
  return { element: field("Dynamic properties", list.element), read: () => Object.assign({}, removed, ...list.read()) };
}

/** The id of an existing entity. @param {Resource} target @param {boolean} required @returns {Editor} */
export function referenceEditor(target, required, placeholder = "") {
  const example = target.source && `${target.source.name}(key)`;
  const input = h("input", { required, placeholder: placeholder || example, autocomplete: "off" });
  const element = h("div.row", {}, input);
  offer(input, target, entityAddress);
  return { element, read: () => encoded(addressOf(input.value.trim())) || undefined };
}

/** @param {Editor} editor @param {string} name @param {Resource} resource */
function offerForeignKeys({ element }, name, resource) {
  const navigation = navigationBy(resource.type, name);
  const input = element.querySelector("input");
  if (!navigation || !input) return;
  offer(input, step(resource, navigation.name), (entity) => entity[navigation.csdl.$ReferentialConstraint[name]]);
}

/**
 * Suggests the first entities of a set.
 * @param {HTMLInputElement} input
 * @param {Resource} target
 * @param {Function} pick
 */
function offer(input, { source, type }, pick) {
  if (source?.kind !== "set") return;
  const list = h("datalist", { id: newId() });
  input.setAttribute("list", list.id);
  input.after(list);
  const option = (entity) => h("option", { value: pick(entity) }, caption(entity, type));
  const load = () =>
    send({ address: source.name, headers: { Prefer: `odata.maxpagesize=${SUGGESTIONS}` } }).then(
      ({ json }) => fill(list, json.value.map(option)),
      // Someone who may not read the set can still type a key.
      () => list.remove(),
    );
  input.addEventListener("focus", load, { once: true });
}
