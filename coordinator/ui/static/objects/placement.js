// One segment on a map: the symbols of each chunk and, for the chosen chunk, its plan.

import { describePlan, flowsOf } from "../map/plan.js";
import { RackMap } from "../map/racks.js";
import { button, el, fill } from "../page/dom.js";
import { bytes, count, sentence } from "../page/format.js";
import { admin } from "../requests/api.js";

const MOST_CHIPS = 12;

export function segmentView(segment, allNodes) {
  const { chunks } = segment;
  const involved = new Set(chunks.flatMap((chunk) => [chunk.node, chunk.home]));
  const plan = el("div.plan", { "aria-live": "polite" });
  const buttons = new Map();
  let chosen;

  async function choose(chunk) {
    chosen = chunk;
    for (const [other, element] of buttons) element.ariaPressed = String(other === chunk);
    const query = { segment: segment.id, slot: chunk.slot };
    let flows = [];
    let text;
    try {
      const answer = await admin("GET", "plan", { query });
      flows = flowsOf(answer.root, segment.symbol_bytes);
      text = describePlan(answer, segment.symbol_bytes);
    } catch (error) {
      text = el("p.error", sentence(error.message));
    }
    if (chosen !== chunk) return;
    map.draw(flows, bytes);
    const title = el("h3", `How slot ${chunk.slot} would be rebuilt on ${chunk.home}`);
    fill(plan, title, el("p.soft", `It holds ${contentsOf(chunk)}.`), text);
  }

  function tile({ id }) {
    const held = chunks.filter((chunk) => chunk.node === id);
    for (const chunk of held) buttons.set(chunk, chunkButton(segment, chunk, () => choose(chunk)));
    const vacant = !held.length && el("div.vacant", el("span.name", id), " its chunk is away");
    return el("div.holder", held.map((chunk) => buttons.get(chunk)), vacant);
  }

  const nodes = allNodes.filter((node) => involved.has(node.id));
  const heading = (kind, id) => el("div.heading", el("span.name", el("span.kind", `${kind} `), id));
  const map = new RackMap(nodes, tile, heading);
  choose(chunks.find((chunk) => chunk.state !== "ok") ?? chunks[0]);

  const about = `Coded with ${segment.code} into ${count(chunks.length, "chunk")}, in symbols of`;
  const help = "Choose a chunk to see the plan that would rebuild it.";
  const introduction = el("p.soft", `${about} ${bytes(segment.symbol_bytes)}. ${help}`);
  return [introduction, legend(), map.element, plan];
}

function chunkButton(segment, chunk, onClick) {
  const { slot, node, home, state, symbols } = chunk;
  const chips = symbols.slice(0, MOST_CHIPS).map((symbol) => chip(segment, symbol));
  const more = symbols.length - chips.length;
  const remarks = [state !== "ok" && `✕ ${state}`, node !== home && `stands in for ${home}`];
  const remark = remarks.filter(Boolean).join(", ");
  const parts = [
    el("span.name", node),
    el("span.note", `slot ${slot}`),
    el("span.chips", chips, more > 0 && el("span.soft", `+${more}`)),
    remark ? el("span.remark", remark) : null,
  ];
  return button(".node.chunk", parts, onClick, {
    "data-state": state === "ok" ? "up" : "down",
    "aria-label": [`Slot ${slot} on ${node}`, contentsOf(chunk), remark].filter(Boolean).join(", "),
  });
}

function chip({ offset, length, symbol_bytes: size }, symbol) {
  if (symbol === null) return el("span.chip.coded", "Σ");
  const ours = symbol * size < offset + length && (symbol + 1) * size > offset;
  return el(ours ? "span.chip.ours" : "span.chip", symbol);
}

function contentsOf({ symbols }) {
  const data = symbols.filter((symbol) => symbol !== null);
  const coded = symbols.length - data.length;
  const parts = [
    data.length && `data symbol${data.length === 1 ? "" : "s"} ${data.join(", ")}`,
    coded && count(coded, "coded symbol"),
  ];
  return parts.filter(Boolean).join(" and ");
}

function legend() {
  return el(
    "ul.legend",
    el("li", el("span.chip.ours", "n"), "Data of this object"),
    el("li", el("span.chip", "n"), "Other data or padding"),
    el("li", el("span.chip.coded", "Σ"), "Coded"),
    el("li.line.in-rack", "Inside a rack"),
    el("li.line.cross-rack", "Across racks"),
  );
}
