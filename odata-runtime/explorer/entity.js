// The view of one entity or complex value.

import { option, split } from "./address.js";
import { button, fill, h, icon } from "./dom.js";
import { dataNames } from "./json.js";
import { allows, propertyOf, resolve, typeLabel, typeOf } from "./model.js";
import { go } from "./navigation.js";
import { operationButtons } from "./operations.js";
import { mediaView } from "./response.js";
import { send } from "./service.js";
import { cellView, chip, entityAddress, memberAddress, valueView } from "./values.js";
import { deleteEntity, editEntity, uploadStream } from "./writes.js";

/** @typedef {import("./resource.js").Query} Query */

/** @param {Query} query @param {any} entity */
export function entityView({ resource }, entity) {
  const type = typeOf(entity, resource.type);
  const address = entityAddress(entity);
  const row = (name, property, content) => {
    const label = property ? typeLabel(property) : type?.open && "dynamic";
    const title = h(
      "th",
      { scope: "row", title: property?.description },
      name,
      type?.key.includes(name) && icon("key"),
    );
    return h("tr", {}, title, h("td.type", {}, label), h("td.content", {}, content));
  };
  const value = (name) => {
    const property = propertyOf(type, name);
    return row(
      name,
      property,
      property?.navigation ? cellView(entity, name, property) : valueView(entity[name], property),
    );
  };
  const absent = address && type ? type.properties.filter(({ name }) => !(name in entity)) : [];
  const at = ({ name }) => memberAddress(address, type, name);
  const canWrite = address && allows(resolve(address), "Update");
  const stream = (to, prefix, csdl) => streamView(to, entity, prefix, canWrite && csdl);
  const rows = [
    dataNames(entity).map(value),
    address && type?.media && row("Content", { typeName: "Edm.Stream" }, stream(`${address}/$value`, "", type.csdl)),
    absent
      .filter((one) => one.typeName === "Edm.Stream")
      .map((one) => row(one.name, one, stream(at(one), one.name, one.csdl))),
    absent.filter((one) => one.navigation).map((one) => row(one.name, one, chip(one.name, at(one)))),
    entity["@odata.etag"] &&
      h("tr", {}, h("th.muted", { scope: "row" }, "ETag"), h("td"), h("td.code.muted", {}, entity["@odata.etag"])),
    !dataNames(entity).length && address && row("Entity", undefined, chip(address, address)),
  ];
  return h("div.scroller", {}, h("table.sheet", {}, h("tbody", {}, rows)));
}

/** @param {Query} query @param {any} entity */
export function entityActions({ address: asked }, entity) {
  const address = entityAddress(entity);
  const own = address && resolve(address);
  if (!own?.type) return undefined;
  const type = typeOf(entity, own.type);
  const path = type === own.type ? address : `${address}/${type.qualified}`;
  const segments = split(address, "/");
  const collection = [...segments.slice(0, -1), segments.at(-1).split("(", 1)[0]].join("/");
  return [
    // With $select, an entity does not say which operations are available.
    operationButtons(path, { type }, entity, !option(asked, "$select")),
    allows(own, "Delete") && button("Delete", () => deleteEntity(entity, () => go(collection)), { icon: "delete" }),
    allows(own, "Update") && button("Edit", () => editEntity(address, own), { icon: "edit", class: "primary" }),
  ];
}

/**
 * A stream is read only on request, since it may be large.
 * @param {string} address @param {any} entity @param {string} prefix of its annotations @param {any} [csdl] if writable
 */
function streamView(address, entity, prefix, csdl) {
  const content = h("div.row.wrap");
  const show = () =>
    send({ address, headers: { Accept: "*/*" } }).then(
      ({ blob }) => fill(content, blob.size ? mediaView(blob) : h("span.nothing", {}, "empty")),
      (error) => fill(content, h("span.problem", { role: "alert" }, error.message)),
    );
  fill(content, entity[`${prefix}@odata.mediaContentType`], button("Show", show));
  const etag = entity[`${prefix}@odata.mediaEtag`] ?? entity["@odata.etag"];
  const upload = csdl && button("Upload", () => uploadStream(address, etag, csdl), { icon: "upload" });
  return h("div.row.stream", {}, content, upload);
}
