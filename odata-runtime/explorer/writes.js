// The forms that create, edit, delete and link entities, and upload streams.

import { split } from "./address.js";
import { openForm } from "./dialog.js";
import { h, toast } from "./dom.js";
import { field, referenceEditor, structureEditor } from "./fields.js";
import { dataNames } from "./json.js";
import { propertyOf, typeOf } from "./model.js";
import { go, refresh } from "./navigation.js";
import { send } from "./service.js";
import { entityAddress, valueView } from "./values.js";

/** @typedef {import("./model.js").Resource} Resource */

/** @param {string} path of a collection @param {Resource} resource */
export async function createEntity(path, resource) {
  const { type, property } = resource;
  const partner = propertyOf(type, property?.csdl.$Partner);
  const omit = partner ? [partner.name, ...Object.keys(partner.csdl.$ReferentialConstraint ?? {})] : [];
  const editor = structureEditor(type, undefined, { resource, omit });
  const file = type.media ? fileInput(type.csdl) : undefined;
  const request = () => ({ method: "POST", address: path, body: file ? file.files[0] : editor.read() });
  let created;
  await openForm({
    title: `New ${type.name}`,
    description: type.description,
    content: [file && field("Content", file), editor.element],
    verb: "Create",
    request,
    async submit() {
      // A media entity takes two requests, and a second try must not repeat the first.
      created ??= (await send(request())).json ?? {};
      const body = editor.read();
      if (!file || !dataNames(body).length) return;
      await send({ method: "PATCH", address: entityAddress(created), headers: ifMatch(created), body });
    },
  });
  if (!created) return;
  toast(`Created the ${type.name}`);
  go(entityAddress(created) ?? path);
}

/** Edits an entity as it is now, and sends only what is changed. @param {string} address @param {Resource} resource */
export async function editEntity(address, resource) {
  const read = await send({ address }).catch((error) => toast(error.message));
  if (!read) return refresh();
  const original = read.json;
  const version = tracked(address, original);
  const editor = structureEditor(resource.type, original, { resource, stored: true });
  const before = editor.read();
  const request = () => {
    const body = changes(before, editor.read(), resource.type);
    return { method: "PATCH", address, headers: version.headers(), body };
  };
  const saved = await openForm({
    title: `Edit ${address}`,
    description: typeOf(original, resource.type).description,
    content: editor.element,
    verb: "Save",
    request,
    submit: async () => void (await send(request())),
    conflict: async () => [await version.renew(), h("p", {}, "Saving writes only the fields that you have changed.")],
  });
  if (saved) toast(`Saved ${address}`);
  if (saved || version.isRenewed()) refresh();
}

/**
 * What a PATCH must say. It merges complex values, and replaces all else.
 * @param {any} before
 * @param {any} now
 * @param {import("./model.js").Type} declared
 */
function changes(before, now, declared) {
  const type = typeOf(now, declared);
  if (!before || !now || typeOf(before, declared) !== type) return now;
  const isChanged = (name) => JSON.stringify(now[name]) !== JSON.stringify(before[name]);
  const sent = Object.keys(now).filter((name) => name === "@odata.type" || isChanged(name.split("@odata.type")[0]));
  const part = (name) => {
    const property = propertyOf(type, name);
    const merges = property?.type?.kind === "ComplexType" && !property.collection;
    return [name, merges ? changes(before[name], now[name], property.type) : now[name]];
  };
  return Object.fromEntries(sent.map(part));
}

/** @param {any} entity @param {() => void} [after] */
export async function deleteEntity(entity, after = refresh) {
  const address = entityAddress(entity);
  const version = tracked(address, entity);
  const request = () => ({ method: "DELETE", address, headers: version.headers() });
  const dependent = ({ csdl }) => csdl.$ContainsTarget || csdl.$OnDelete === "Cascade";
  const also = (typeOf(entity)?.properties ?? []).filter(dependent).map(({ name }) => name);
  const deleted = await openForm({
    title: `Delete ${address}?`,
    description: `${also.length ? `Its ${also.join(" and ")} go with it. ` : ""}This cannot be undone.`,
    verb: "Delete",
    danger: true,
    narrow: true,
    request,
    submit: async () => void (await send(request())),
    conflict: version.renew,
  });
  if (deleted) toast(`Deleted ${address}`);
  if (deleted) after();
  else if (version.isRenewed()) refresh();
}

/** @param {string} path of a collection-valued navigation property @param {Resource} resource */
export function linkEntity(path, resource) {
  const { element, read } = referenceEditor(resource, true);
  const request = () => ({ method: "POST", address: `${path}/$ref`, body: { "@odata.id": read() } });
  const content = field(resource.type.name, element);
  return changeLink(path, request, { title: `Link to ${path}`, content, verb: "Link" }, "Linked");
}

/** @param {string} path of a collection-valued navigation property @param {any} entity */
export function unlinkEntity(path, entity) {
  const address = entityAddress(entity);
  const key = split(address, "/")
    .at(-1)
    .replace(/^[^(]*/, "");
  const request = () => ({ method: "DELETE", address: `${path}${key}/$ref` });
  const form = { title: `Unlink ${address}?`, description: `It leaves ${path}, and is not deleted.`, verb: "Unlink" };
  return changeLink(path, request, form, "Unlinked");
}

/** @param {string} path @param {() => import("./service.js").Request} request @param {any} form @param {string} done */
async function changeLink(path, request, form, done) {
  const submit = async () => {
    const owner = await send({ address: split(path, "/").slice(0, -1).join("/") });
    await send({ ...request(), headers: ifMatch(owner.json) });
  };
  if (!(await openForm({ ...form, narrow: true, submit }))) return;
  toast(done);
  refresh();
}

/** @param {string} address of a stream @param {string | undefined} etag @param {any} csdl of its property or type */
export async function uploadStream(address, etag, csdl) {
  const file = fileInput(csdl);
  const request = () => ({ method: "PUT", address, headers: { "If-Match": etag }, body: file.files[0] });
  const submit = async () => void (await send(request()));
  const form = { title: `Upload to ${address}`, content: field("File", file), verb: "Upload", narrow: true };
  if (!(await openForm({ ...form, request, submit }))) return;
  toast("Uploaded");
  refresh();
}

/** @param {any} csdl */
function fileInput(csdl) {
  return h("input", { type: "file", required: true, accept: csdl["@Core.AcceptableMediaTypes"]?.join() });
}

/** @param {any} entity */
function ifMatch(entity) {
  return { "If-Match": entity?.["@odata.etag"] };
}

/** The version of an entity on which a change rests. @param {string} address @param {any} seen the entity as shown */
export function tracked(address, seen) {
  let current = seen;
  return {
    headers: () => ifMatch(current),
    isRenewed: () => current !== seen,
    /** Moves on to the present version, and lists how it differs. */
    async renew() {
      current = (await send({ address })).json;
      const type = typeOf(current);
      const differs = (name) => JSON.stringify(current[name]) !== JSON.stringify(seen[name]);
      const names = dataNames(current).filter(
        (name) => name in seen && differs(name) && !propertyOf(type, name)?.computed,
      );
      const row = (name) => {
        const cells = [seen, current].map((entity) => h("td", {}, valueView(entity[name], propertyOf(type, name))));
        return h("tr", {}, h("th", { scope: "row" }, name), cells);
      };
      const head = h(
        "tr",
        {},
        ["Property", "You read", "It is now"].map((title) => h("th", {}, title)),
      );
      return names.length > 0 && h("table.nested", {}, h("thead", {}, head), h("tbody", {}, names.map(row)));
    },
  };
}
