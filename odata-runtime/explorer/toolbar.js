// The controls that write query options: search, filter, columns and expansion.

import { decoded, escaped, literal, option, split, withOptions } from "./address.js";
import { button, fill, h, icon, iconButton, newId } from "./dom.js";
import { primitiveEditor } from "./inputs.js";
import { allows, isComparable, typeLabel } from "./model.js";
import { go } from "./navigation.js";

/**
 * @typedef {import("./resource.js").Query} Query
 * @typedef {import("./model.js").Property} Property
 */

const EQUALITY = { eq: "is", ne: "is not" };
const ORDER = { gt: "is greater than", ge: "is at least", lt: "is less than", le: "is at most" };
const TEXT = { contains: "contains", startswith: "starts with", endswith: "ends with" };
const NULL = { "eq null": "is null", "ne null": "is not null" };

/** @param {Query} query @returns {import("./dom.js").Child} */
export function toolbar(query) {
  const { address, resource } = query;
  // After $apply, the rows no longer have the type's properties.
  if (!resource.type || option(address, "$apply")) return undefined;
  const structural = resource.type.properties.filter(({ navigation }) => !navigation);
  const related = resource.type.properties.filter(({ navigation }) => navigation);
  const filterable = leaves(resource.type).filter(([path]) => allows(resource, "Filter", path));
  const filter = option(address, "$filter");
  const clear = iconButton("close", "Remove the filter", () => go(withOptions(address, { $filter: "" })));
  return [
    h("span.grow", {}, filter && h("span.applied", {}, h("code", { title: decoded(filter) }, decoded(filter)), clear)),
    resource.collection && allows(resource, "Search") && search(address),
    resource.collection && filterable.length > 0 && filterMenu(address, new Map(filterable)),
    choiceMenu(address, "$select", "Columns", "columns", structural),
    related.length > 0 && allows(resource, "Expand") && choiceMenu(address, "$expand", "Expand", "expand", related),
  ];
}

/** The comparable properties, also inside complex values. @param {import("./model.js").Type} type */
function leaves(type, outer = []) {
  return type.properties.flatMap((property) => {
    if (isComparable(property)) return [[property.name, property]];
    const inner = property.type;
    if (property.collection || inner?.kind !== "ComplexType" || outer.includes(inner)) return [];
    return leaves(inner, [...outer, inner]).map(([path, leaf]) => [`${property.name}/${path}`, leaf]);
  });
}

/** @param {string} address */
function search(address) {
  const value = decoded(option(address, "$search") ?? "");
  const input = h("input", {
    type: "search",
    value,
    placeholder: "Search",
    "aria-label": "Search",
    "data-focus": "search",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    // A word with signs in it has to be a phrase, and a phrase cannot hold a quotation mark.
    const terms = input.value.match(/"[^"]+"|[^\s"]+/g) ?? [];
    const quoted = terms.map((term) => (/^"|^[\p{L}\p{N}]+$/u.test(term) ? term : `"${term}"`));
    go(withOptions(address, { $search: escaped(quoted.join(" ")) }));
  };
  return h("form.search", { role: "search", onsubmit }, input);
}

/** @param {string} address @param {Map<string, Property>} properties */
function filterMenu(address, properties) {
  const subject = h(
    "select",
    { "aria-label": "Property" },
    [...properties.keys()].map((path) => h("option", {}, path)),
  );
  const operator = h("select", { "aria-label": "Comparison" });
  const operand = h("fieldset");
  let editor;
  const chooseOperator = () => (operand.hidden = operand.disabled = operator.value in NULL);
  const chooseProperty = () => {
    const property = properties.get(subject.value);
    const isOrdered = !property.type && !/Boolean|Guid/.test(property.typeName);
    const isText = property.typeName === "Edm.String";
    const operators = { ...(isText && TEXT), ...EQUALITY, ...(isOrdered && ORDER), ...(property.nullable && NULL) };
    fill(
      operator,
      Object.entries(operators).map(([value, label]) => h("option", { value }, label)),
    );
    editor = primitiveEditor({ ...property, nullable: false, csdl: {} }, undefined, true);
    const control = fill(operand, editor.element).querySelector("input, select");
    control.ariaLabel = "Value";
    if (control.placeholder === "") control.placeholder = "Value";
    chooseOperator();
  };
  subject.addEventListener("change", chooseProperty);
  operator.addEventListener("change", chooseOperator);
  chooseProperty();
  const old = option(address, "$filter");
  const apply = () => {
    const [path, how] = [subject.value, operator.value];
    const value = literal(editor.read(), properties.get(path));
    const clause =
      how in NULL ? `${path} ${how}` : how in TEXT ? `${how}(${path},${value})` : `${path} ${how} ${value}`;
    const kept = old && (split(old, " ").some((word) => word.toLowerCase() === "or") ? `(${old})` : old);
    go(withOptions(address, { $filter: kept ? `${kept} and ${clause}` : clause }));
  };
  return menu("Filter", "filter", Boolean(old), [subject, operator, operand], apply);
}

/**
 * Ticks properties in `$select` or `$expand`, and keeps what was typed there, such as nested options.
 * @param {string} address @param {string} name @param {string} label @param {any} symbol @param {Property[]} properties
 */
function choiceMenu(address, name, label, symbol, properties) {
  const items = split(option(address, name) ?? "", ",").map((item) => item.trim());
  const subject = (item) => item.split(/[(/]/)[0];
  const itemsOf = (property) => items.filter((item) => subject(item) === property);
  const isAll = items.includes("*") || (name === "$select" && !items.length);
  const box = (value) => h("input", { type: "checkbox", value, checked: isAll || itemsOf(value).length > 0 });
  const boxes = properties.map((property) => box(property.name));
  const line = (property, index) =>
    h("label.check", {}, boxes[index], property.name, h("small", {}, typeLabel(property)));
  const tickAll = (checked) => () => boxes.forEach((one) => (one.checked = checked));
  const apply = () => {
    const chosen = boxes.filter(({ checked }) => checked).map(({ value }) => value);
    const others = items.filter((item) => item !== "*" && !boxes.some(({ value }) => value === subject(item)));
    const all = [...chosen.flatMap((one) => (itemsOf(one).length ? itemsOf(one) : one)), ...others];
    go(withOptions(address, { [name]: name === "$select" && chosen.length === boxes.length ? "" : all.join() }));
  };
  const shortcuts = [
    button("All", tickAll(true), { class: "quiet" }),
    button("None", tickAll(false), { class: "quiet" }),
  ];
  return menu(label, symbol, items.length > 0, h("div.choices", {}, properties.map(line)), apply, shortcuts);
}

/**
 * A button with a small form that opens below it.
 * @param {string} label @param {any} symbol @param {boolean} isSet @param {import("./dom.js").Child} content
 * @param {() => void} apply @param {import("./dom.js").Child} [shortcuts]
 */
function menu(label, symbol, isSet, content, apply, shortcuts) {
  const id = newId();
  const opener = h(
    "button.button",
    { popovertarget: id, class: isSet && "set", "data-focus": label },
    icon(symbol),
    label,
  );
  const onbeforetoggle = () => {
    const { bottom, right } = opener.getBoundingClientRect();
    Object.assign(form.style, { top: `${bottom + 6}px`, right: `${document.documentElement.clientWidth - right}px` });
  };
  const onsubmit = (event) => {
    event.preventDefault();
    form.hidePopover();
    opener.focus();
    apply();
  };
  const footer = h("div.row", {}, shortcuts, h("span.grow"), h("button.button.primary", {}, "Apply"));
  const form = h("form.menu", { id, popover: true, "aria-label": label, onbeforetoggle, onsubmit }, content, footer);
  form.querySelector("input, select")?.setAttribute("autofocus", "");
  return [opener, form];
}
