// Arranges cards in columns so that lines are short and seldom cross. Joined cards stay in the same column or in
// neighbouring ones, so a line runs in a gutter and never behind a card.

/**
 * @typedef {{height: number, column?: number, top?: number}} Card
 * @typedef {{card: Card, offset: number}} End `offset` is from the card's top
 * @typedef {{from: End, to: End}} Line
 */

const GAP = 28;
const COST = { height: 2, length: 0.002, crossing: 90, sameColumn: 110 };
/** Bounds the work, in comparisons of two lines. */
const EFFORT = 6e6;

/** Sets each card's `column` and `top`. @param {Card[]} cards @param {Line[]} lines @param {number} count of columns */
export function arrange(cards, lines, count) {
  // A fixed sequence gives a model the same picture every time.
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const below = (limit) => Math.floor(random() * limit);
  const steps = Math.min(cards.length * 2000, EFFORT / (lines.length ** 2 / 2 + cards.length + 1));

  let columns = layers(cards, lines, count);
  let current = cost(columns, lines);
  let best = { columns, cost: current };
  for (let step = 0; step < steps; step++) {
    const next = columns.map((column) => [...column]);
    const [from, to] = [next[below(count)], next[below(count)]];
    if (!from.length) continue;
    const [here, there] = [below(from.length), below(to.length + 1)];
    if (there < to.length && random() < 0.4) [from[here], to[there]] = [to[there], from[here]];
    else to.splice(there, 0, ...from.splice(here, 1));
    const proposed = cost(next, lines);
    // A worse arrangement is taken now and then, less often towards the end, to get out of dead ends.
    const tolerance = 400 * (1 - step / steps) ** 2;
    if (proposed > current - tolerance * Math.log(random())) continue;
    [columns, current] = [next, proposed];
    if (current < best.cost) best = { columns, cost: current };
  }
  stack(best.columns.filter((column) => column.length));
}

/**
 * A first arrangement: by distance from a card, folded into the columns.
 * @param {Card[]} cards
 * @param {Line[]} lines
 */
function layers(cards, lines, count) {
  const columns = Array.from({ length: count }, () => []);
  const placed = new Set();
  for (const start of cards) {
    if (placed.has(start)) continue;
    const depths = new Map([[start, columns.indexOf(columns.reduce((a, b) => (b.length < a.length ? b : a)))]]);
    for (const [card, depth] of depths) {
      const folded = depth % Math.max(2 * count - 2, 1);
      columns[folded < count ? folded : 2 * count - 2 - folded].push(card);
      placed.add(card);
      for (const { from, to } of lines) {
        const other = from.card === card ? to.card : to.card === card ? from.card : card;
        if (!depths.has(other)) depths.set(other, depth + 1);
      }
    }
  }
  return columns;
}

/** @param {Card[][]} columns @returns {number} the height of the tallest */
function stack(columns) {
  const heights = columns.map((cards, column) => {
    let top = 0;
    for (const card of cards) {
      card.column = column;
      card.top = top;
      top += card.height + GAP;
    }
    return top;
  });
  return Math.max(...heights);
}

/** @param {Card[][]} columns @param {Line[]} lines @returns {number} */
function cost(columns, lines) {
  let total = stack(columns) * COST.height;
  const spans = [];
  for (const { from, to } of lines) {
    const [left, right] = from.card.column <= to.card.column ? [from, to] : [to, from];
    const distance = right.card.column - left.card.column;
    if (distance > 1) return Infinity;
    const [start, end] = [left.card.top + left.offset, right.card.top + right.offset];
    // The square makes two short lines better than a long one.
    total += (start - end) ** 2 * COST.length + (distance ? 0 : COST.sameColumn);
    if (!distance) continue;
    for (const other of spans) {
      if (other.gutter === left.card.column && (other.start - start) * (other.end - end) < 0) total += COST.crossing;
    }
    spans.push({ gutter: left.card.column, start, end });
  }
  return total;
}
