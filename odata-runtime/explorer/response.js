// Shows a response as it came: its status, headers and body.

import { button, copy, h, saveFile, state } from "./dom.js";
import { highlighted } from "./json.js";
import { size } from "./values.js";

/** @typedef {import("./service.js").Reply} Reply */

/** Past this many characters, colouring would stall the page. */
const COLOURED_LENGTH = 300_000;

/** @param {Reply} reply */
export function responseView(reply) {
  const headers = [...reply.headers].map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]);
  const summary = h(
    "summary",
    {},
    `${reply.status} ${reply.statusText}`,
    h("span.muted", {}, ` · ${headers.length} headers`),
  );
  const copyBody = reply.text && button("Copy the body", () => copy(reply.text), { icon: "copy", class: "quiet" });
  return [h("div.headers", {}, h("details", {}, summary, h("dl.record", {}, headers)), copyBody), bodyView(reply)];
}

/** @param {Reply} reply */
export function bodyView({ text, json, blob }) {
  if (!blob.size) return state("empty", "No content");
  if (text === undefined) return h("div.state", {}, mediaView(blob));
  const content = json !== undefined && text.length < COLOURED_LENGTH ? highlighted(text) : text;
  return h("pre.body", { tabindex: 0, "aria-label": "Body" }, content);
}

/** A picture of a stream if it is one, and a way to save it. @param {Blob} blob */
export function mediaView(blob) {
  // A canvas shows pixels only, and needs no URL that the content security policy would have to allow.
  const canvas = h("canvas.preview", { hidden: true, role: "img", "aria-label": "Preview" });
  const draw = (bitmap) => {
    Object.assign(canvas, { width: bitmap.width, height: bitmap.height, hidden: false });
    canvas.getContext("2d").drawImage(bitmap, 0, 0);
  };
  if (blob.type.startsWith("image/")) createImageBitmap(blob).then(draw, () => canvas.remove());
  const save = () => saveFile(blob, `content.${/\/(\w+)/.exec(blob.type)?.[1] ?? "bin"}`);
  return [canvas, h("p", {}, `${blob.type} · ${size(blob.size)}`), button("Download", save, { icon: "download" })];
}

/** @param {Reply} reply */
export function statusLine({ status, statusText, milliseconds, blob }) {
  const figures = ` · ${Math.round(milliseconds)} ms · ${size(blob.size)}`;
  return h("span.grow", {}, h("b.ok", {}, `${status} ${statusText}`), figures);
}
