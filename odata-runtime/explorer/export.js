// Saves the whole result of a query as a CSV file.

import { parse, withOptions } from "./address.js";
import { button, saveFile, toast } from "./dom.js";
import { send } from "./service.js";

/** @param {string} address @returns {HTMLElement} */
export function exportButton(address) {
  const control = button("Export CSV", save, { icon: "download" });
  async function save() {
    control.disabled = true;
    try {
      const reply = await send({ address: withOptions(address, { $count: "", $format: "csv" }) });
      const name = /([\p{L}\p{N}_]+)(\([^/]*\))?$/u.exec(parse(address).path)?.[1] ?? "export";
      saveFile(reply.blob, `${name}.csv`);
    } catch (error) {
      toast(error.message);
    } finally {
      control.disabled = false;
    }
  }
  return control;
}
