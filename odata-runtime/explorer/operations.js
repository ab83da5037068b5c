// The forms that call actions and functions.

import { escaped, literal } from "./address.js";
import { openForm } from "./dialog.js";
import { button, h, toast } from "./dom.js";
import { recordEditor } from "./fields.js";
import { isRecord } from "./json.js";
import { isNumeric, operationsOf, propertyOf, typeLabel, typeOf } from "./model.js";
import { go, refresh } from "./navigation.js";
import { send } from "./service.js";
import { valueView } from "./values.js";
import { tracked } from "./writes.js";

/** @typedef {import("./model.js").Operation} Operation */

/**
 * @param {string} path @param {import("./model.js").Resource} resource @param {any} [entity]
 * @param {boolean} [advertises] whether the entity lists the operations that are available for it
 */
export function operationButtons(path, resource, entity, advertises) {
  return operationsOf(resource).map((operation) => {
    const { name, qualified, kind, csdl, description } = operation;
    const isAdvertised = () => Object.keys(entity).some((key) => key.split("(")[0] === `#${qualified}`);
    const disabled = advertises && "@Core.OperationAvailable" in csdl && !isAdvertised();
    const onclick = () => callOperation(operation, `${path}/${qualified}`, entity && tracked(path, entity));
    return button(name, onclick, { icon: kind, disabled, title: disabled ? "Not available at present" : description });
  });
}

/** @param {Operation} operation @param {string} path @param {ReturnType<typeof tracked>} [version] */
export async function callOperation(operation, path, version) {
  const { name, kind, description, details, parameters, returns } = operation;
  if (kind === "function" && !parameters.length) return go(`${path}()`);
  const { element, read } = recordEditor(parameters, undefined, {});
  const form = { title: name, description: [description, details].filter(Boolean).join("\n\n"), verb: "Call" };
  form.content = parameters.length > 0 && element;
  if (kind === "function") {
    const request = () => ({ address: functionAddress(operation, path, read()) });
    if (await openForm({ ...form, request, submit: async () => {} })) go(request().address);
    return;
  }
  const request = () => ({ method: "POST", address: path, headers: version?.headers(), body: read() });
  const submit = async () => {
    const { json } = await send(request());
    if (!returns) return toast(`Called ${name}`);
    // The action may have changed the entity, and a second call needs its new ETag. It may also have deleted it.
    if (version?.headers()["If-Match"]) await version.renew().catch(() => {});
    const isWrapped = returns.collection || !returns.type || returns.type.kind === "EnumType";
    const value = valueView((isWrapped ? json?.value : json) ?? null, returns);
    return h(
      "div.notice.success",
      {},
      h("div", {}, h("h2", {}, "Result", h("span.badge", {}, typeLabel(returns))), value),
    );
  };
  if ((await openForm({ ...form, request, submit, conflict: version?.renew })) || version?.isRenewed()) refresh();
}

/** Collections and structures go in aliases, since a path cannot hold JSON. @param {Operation} operation */
function functionAddress({ parameters }, path, values) {
  const aliases = [];
  const given = parameters.filter(({ name, csdl }) => name in values || !csdl["@Core.OptionalParameter"]);
  const inline = given.map((parameter) => {
    const { name, collection, type } = parameter;
    const value = values[name] ?? null;
    if (!collection && (!type || type.kind === "EnumType")) return `${name}=${literal(value, parameter)}`;
    aliases.push(`@${name}=${escaped(urlJson(value, parameter))}`);
    return `${name}=@${name}`;
  });
  return `${path}(${inline.join()})${aliases.length ? `?${aliases.join("&")}` : ""}`;
}

/**
 * JSON in a URL has no IEEE754Compatible, so its numbers have no quotes.
 * @param {any} value
 * @param {import("./model.js").Property} [property]
 */
function urlJson(value, property) {
  if (Array.isArray(value)) return `[${value.map((item) => urlJson(item, property))}]`;
  if (!isRecord(value))
    return isNumeric(property) && /\d/.test(value) ? String(value).replace(/^\+/, "") : JSON.stringify(value);
  const type = typeOf(value, property?.type);
  const member = ([name, inner]) => `${JSON.stringify(name)}:${urlJson(inner, propertyOf(type, name))}`;
  return `{${Object.entries(value).map(member)}}`;
}
