// Pages through a collection by its next links. The way back is kept in the browser's history.

import { option, withOptions } from "./address.js";
import { button, h } from "./dom.js";
import { go } from "./navigation.js";
import { addressOf } from "./service.js";

const SIZES = [10, 25, 50, 100, 250];
let size = 25;

/** @returns {number} */
export function pageSize() {
  return size;
}

/** @param {string} address @param {any} page the response's body */
export function pager(address, page) {
  /** @type {{address: string, rows: number}[]} */
  const trail = history.state?.trail ?? [];
  const rows = page.value.length;
  const link = page["@odata.nextLink"] && addressOf(page["@odata.nextLink"]);
  const first = trail[0]?.address ?? withOptions(address, {});
  // A link to a later page does not tell how many rows come before it.
  const isAdrift = Boolean(option(first === trail[0]?.address ? first : address, "$skiptoken"));
  const offset = trail.reduce((sum, earlier) => sum + earlier.rows, Number(option(first, "$skip") ?? 0));
  const number = (value) => Number(value).toLocaleString("en");
  const range = isAdrift || !rows ? `${rows} rows` : `${number(offset + 1)}–${number(offset + rows)}`;
  const total = rows && page["@odata.count"] !== undefined ? ` of ${number(page["@odata.count"])}` : "";

  const forward = () => {
    const next = withOptions(link, { $skiptoken: option(link, "$skiptoken"), $count: option(address, "$count") });
    go(next, { trail: [...trail, { address, rows }] });
  };
  const back = () => (trail.length ? go(trail.at(-1).address, { trail: trail.slice(0, -1) }) : go(first));
  const onchange = ({ target }) => {
    size = Number(target.value);
    go(withOptions(first, {}));
  };
  const sizes = SIZES.map((one) => h("option", { selected: one === size }, one));
  return [
    h("label.check", {}, "Page size", h("select", { onchange, "data-focus": "size" }, sizes)),
    h("span.range", { role: "status" }, range + total),
    button(isAdrift && !trail.length ? "First" : "Previous", back, { disabled: !trail.length && !isAdrift }),
    button("Next", forward, { disabled: !link }),
  ];
}
