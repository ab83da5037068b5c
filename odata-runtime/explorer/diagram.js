// The model as a diagram: a card for each type, and a line for each relationship.

import { button, h, icon, iconButton, state, svg } from "./dom.js";
import { arrange } from "./layout.js";
import { model, propertyOf, typeLabel } from "./model.js";
import { href, refresh, typeHref } from "./navigation.js";

/**
 * @typedef {import("./model.js").Type} Type
 * @typedef {import("./layout.js").Card & {type: Type, element: HTMLElement, rows: Map<string, HTMLElement>}} Card
 * @typedef {{card: Card, offset: number, row?: string, mark?: keyof typeof MARKS}} End
 * @typedef {{from: End, to: End, kind: string}} Line
 */

const WIDTH = 200;
const GUTTER = 60;
const MARGIN = 36;
const STUB = 12;
/** Each starts at a card's edge and points right. */
const MARKS = {
  one: "M7 -5v10",
  many: "M0 -5 10 0 0 5",
  contains: "M0 0l6-4 6 4-6 4z",
  base: "M0 0l10-5v10z",
};
export const KINDS = { EntityType: "entity", ComplexType: "complex", EnumType: "enum", TypeDefinition: "definition" };

/** A model with more properties than this starts with keys and relationships only, so that it can be seen whole. */
const DETAILED_PROPERTIES = 80;
/** @type {boolean | undefined} */
let detailed;

/** @returns {import("./dom.js").Child} */
export function diagramView() {
  const types = [...model.types.values()].filter(({ kind }) => kind !== "TypeDefinition");
  detailed ??= types.flatMap(({ own }) => own).length <= DETAILED_PROPERTIES;
  const cards = types.map(card);
  const canvas = h(
    "div.canvas",
    {},
    cards.map(({ element }) => element),
  );
  const scroller = h("div.scroller.diagram", { tabindex: 0, role: "group", "aria-label": "Diagram" }, canvas);
  let [zoom, width, height] = [1, 1, 1];
  const setZoom = (next) => (canvas.style.zoom = zoom = Math.min(Math.max(next, 0.3), 1.6));
  const fit = () => setZoom(Math.min(scroller.offsetWidth / width, scroller.offsetHeight / height, 1));
  // The cards can be measured only once they are in the page.
  const observer = new ResizeObserver(() => {
    observer.disconnect();
    [width, height] = draw(canvas, cards);
    // Small print is worse than scrolling.
    if (fit() < 0.9) setZoom(Math.max(Math.min(scroller.clientWidth / width, 1), 0.8));
  });
  if (cards.length) observer.observe(scroller);

  const text = h("div.grow", {}, h("h1", {}, model.name), model.description && h("p", {}, model.description));
  const onchange = () => {
    detailed = !detailed;
    refresh();
  };
  const zooming = [
    h(
      "label.check",
      {},
      h("input", { type: "checkbox", checked: detailed, onchange, "data-focus": "detail" }),
      "All properties",
    ),
    iconButton("minus", "Zoom out", () => setZoom(zoom / 1.2)),
    iconButton("plus", "Zoom in", () => setZoom(zoom * 1.2)),
    button("Fit", fit),
  ];
  return [
    h("header.heading", {}, text, h("div.actions", {}, zooming)),
    h("div.panel.tall", {}, cards.length ? scroller : state("empty", "The model has no types")),
    h("footer.status", {}, legend()),
  ];
}

/** @param {Type} type @returns {Card} */
function card(type) {
  const row = (name, label, { description, navigation }, symbol) =>
    h(
      "li",
      { title: description, class: navigation && "navigation" },
      h("span", {}, name),
      symbol,
      h("small", {}, label),
    );
  const shown = type.own.filter((one) => detailed || one.type || type.key.includes(one.name));
  const more = type.own.length - shown.length;
  const rows = new Map([
    ...shown.map((one) => [one.name, row(one.name, typeLabel(one), one, type.key.includes(one.name) && icon("key"))]),
    ...type.members.map((member) => [member.name, row(member.name, "", member)]),
  ]);
  const operations = model.operations
    .filter(({ binding }) => binding?.type === type)
    .map(({ name, kind, description }) => h("li.operation", { title: description }, icon(kind), h("span", {}, name)));
  const set = [...model.sources.values()].find((source) => source.kind === "set" && source.type === type);
  const browse = `Browse ${set?.name}`;
  const data = set && h("a.icon-button", { href: href(set.name), title: browse, "aria-label": browse }, icon("set"));
  const element = h(
    "section.card",
    { class: KINDS[type.kind], "aria-label": type.name },
    h(
      "header",
      {},
      h("a", { href: typeHref(type), title: type.name }, type.name),
      data || h("small", {}, KINDS[type.kind]),
    ),
    type.description && h("p", { title: type.description }, type.description),
    h("ul", {}, [...rows.values()], more > 0 && h("li.more", {}, `${more} more`), operations),
  );
  element.style.width = `${WIDTH}px`;
  return { type, element, rows, height: 0 };
}

/** @param {Card[]} cards @returns {Line[]} */
function relationships(cards) {
  const cardOf = new Map(cards.map((one) => [one.type, one]));
  const drawn = new Set();
  const multiplicity = (property) => property && (property.collection ? "many" : "one");
  return cards.flatMap((card) => {
    const { base, own } = card.type;
    const lines = base ? [{ kind: "inherits", from: { card }, to: { card: cardOf.get(base), mark: "base" } }] : [];
    for (const property of own.filter(({ type }) => type)) {
      if (drawn.has(property)) continue;
      const partner = propertyOf(property.type, property.csdl.$Partner);
      drawn.add(partner);
      const mark = (near, far) => (near?.csdl.$ContainsTarget ? "contains" : multiplicity(far));
      lines.push({
        kind: property.navigation ? "navigates" : "uses",
        from: { card, row: property.name, mark: mark(property, partner) },
        to: {
          card: cardOf.get(property.type),
          row: partner?.name,
          mark: property.navigation && mark(partner, property),
        },
      });
    }
    return lines;
  });
}

/**
 * Places the cards and draws the lines.
 * @param {HTMLElement} canvas
 * @param {Card[]} cards
 * @returns {number[]} the size
 */
function draw(canvas, cards) {
  const lines = relationships(cards);
  const ends = lines.flatMap(({ from, to }) => [from, to]);
  for (const one of cards) one.height = one.element.offsetHeight;
  for (const end of ends) {
    const anchor = end.card.rows.get(end.row) ?? end.card.element.firstChild;
    end.offset = anchor.offsetTop + anchor.offsetHeight / 2 + 1;
  }
  arrange(cards, lines, Math.min(cards.length, Math.max(4, Math.round(Math.sqrt(cards.length)))));
  chooseSides(lines);
  const left = ({ column }) => MARGIN + column * (WIDTH + GUTTER);
  const point = ({ card, side, offset }) => [left(card) + (side > 0 ? WIDTH : 0), MARGIN + card.top + offset];
  const width = Math.max(...cards.map(left)) + WIDTH + MARGIN;
  const height = Math.max(...cards.map(({ top, height }) => top + height)) + 2 * MARGIN;
  const shapes = lines.map((line) => shape(line, point));
  for (const one of cards) {
    Object.assign(one.element.style, { left: `${left(one)}px`, top: `${MARGIN + one.top}px` });
    const highlight = (on) => () =>
      lines.forEach(({ from, to }, at) => shapes[at].classList.toggle("lit", on && [from.card, to.card].includes(one)));
    for (const name of ["pointerenter", "focusin"]) one.element.addEventListener(name, highlight(true));
    for (const name of ["pointerleave", "focusout"]) one.element.addEventListener(name, highlight(false));
  }
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  canvas.prepend(svg("svg.lines", { width, height, "aria-hidden": "true" }, shapes));
  canvas.classList.add("drawn");
  return [width, height];
}

/**
 * Gives each end a `side`, 1 for right and -1 for left, and spreads those that meet at a header.
 * @param {Line[]} lines
 */
function chooseSides(lines) {
  const level = ({ card, offset }) => card.top + offset;
  // A line within a column takes the side where fewer others end between its own ends.
  const obstacles = (line, side) => {
    const { column } = line.from.card;
    const isBetween = (end) => (level(end) - level(line.from)) * (level(end) - level(line.to)) <= 0;
    const leaves = (end, other) => end.card.column === column && other.card.column === column + side && isBetween(end);
    return lines.filter(({ from, to }) => leaves(from, to) || leaves(to, from)).length;
  };
  const atHeaders = [];
  for (const line of lines) {
    const { from, to } = line;
    const direction = Math.sign(to.card.column - from.card.column);
    from.side = direction || Math.sign(obstacles(line, -1) - obstacles(line, 1)) || (from.card.column ? 1 : -1);
    to.side = direction ? -direction : from.side;
    for (const [end, other] of [
      [from, to],
      [to, from],
    ]) {
      if (!end.row) atHeaders.push({ end, towards: level(other) });
    }
  }
  atHeaders.sort((a, b) => a.towards - b.towards);
  for (const { end } of atHeaders) {
    const peers = atHeaders.map((one) => one.end).filter(({ card, side }) => card === end.card && side === end.side);
    end.offset += (peers.indexOf(end) - (peers.length - 1) / 2) * Math.min(12, 30 / peers.length);
  }
}

/** @param {Line} line @param {(end: End) => number[]} point */
function shape({ from, to, kind }, point) {
  const [[x1, y1], [x2, y2]] = [point(from), point(to)];
  const bend = STUB + (from.side === to.side ? Math.min(6 + Math.abs(y2 - y1) / 30, 14) : GUTTER / 2 - STUB / 2);
  const out = (x, { side }, by) => x + side * by;
  const curve = `C${out(x1, from, bend)} ${y1} ${out(x2, to, bend)} ${y2} ${out(x2, to, STUB)} ${y2}`;
  const mark = (end) => {
    const transform = `translate(${point(end)}) scale(${end.side} 1)`;
    return end.mark && svg("path.mark", { class: end.mark, d: MARKS[end.mark], transform });
  };
  const path = svg("path", { d: `M${x1} ${y1}H${out(x1, from, STUB)}${curve}H${x2}` });
  return svg("g.line", { class: kind }, path, mark(from), mark(to));
}

function legend() {
  const item = (label, kind, mark) => {
    const end = mark && svg("path.mark", { class: mark, d: MARKS[mark] });
    const sample = svg("g.line", { class: kind }, svg("path", { d: "M0 0h28" }), end);
    return h("span.legend", {}, svg("svg", { viewBox: "-1 -7 30 14", "aria-hidden": "true" }, sample), label);
  };
  return [
    item("one", "navigates", "one"),
    item("many", "navigates", "many"),
    item("contains", "navigates", "contains"),
    item("base type", "inherits", "base"),
    item("type of a property", "uses"),
  ];
}
