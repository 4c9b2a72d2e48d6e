// What is said of a node, in words and signs, so that no state rests on colour alone.

import { bytes, percent } from "../page/format.js";

const SIGNS = {
  down: "✕",
  slow: "◔",
  full: "▲",
  failing: "!",
  refused: "⊘",
  draining: "↘",
  drained: "○",
};

/** Its state, unless it is up or out of service for good: then its role says more. */
export function condition(node) {
  const roleSaysMore = node.role === "drained" || (node.state === "up" && node.role !== "active");
  return roleSaysMore ? node.role : node.state;
}

export const signed = (word) => (SIGNS[word] ? `${SIGNS[word]} ${word}` : word);

/** What it holds and what it could: others' files on the same disk count as neither. */
export function room(node) {
  const used = node.used_bytes ?? 0;
  return { used, total: used + (node.free_bytes ?? 0) };
}

export function holding(node) {
  if (node.used_bytes === null) return "fill unknown";
  const { used, total } = room(node);
  return `${bytes(used)} of ${bytes(total)} (${percent(used, total)})`;
}

/** Such as "3 up, 1 down". */
export function census(nodes) {
  return [...Map.groupBy(nodes, condition)].map(([word, of]) => `${of.length} ${word}`).join(", ");
}
