// A repair plan in words, and as flows for a map.

import { el, facts } from "../page/dom.js";
import { bytes, count, ratio } from "../page/format.js";

export function describePlan(plan, symbolBytes) {
  const { rebuilt_bytes: rebuilt, cross_rack_bytes: across, cross_cluster_bytes: far } = plan;
  const cost = facts([
    ["Rebuilds", bytes(rebuilt)],
    ["Inside racks", bytes(plan.in_rack_bytes)],
    ["Across racks", bytes(across)],
    far > 0 && ["Across clusters", bytes(far)],
    ["Across per byte rebuilt", ratio(across, rebuilt)],
    ["Read from disks", bytes(plan.disk_read_bytes)],
  ]);
  const why = "To keep the secret, the coordinator fetches whole chunks and runs these steps.";
  const note = plan.through_coordinator ? [el("p.soft", why)] : [];
  return [cost, ...note, el("ul.steps", stepItem(plan.root, null, symbolBytes))];
}

/** A step that several others take from is listed under each, but it fetches only once. */
export function flowsOf(step, symbolBytes, seen = new Set()) {
  const identity = JSON.stringify(step);
  if (seen.has(identity)) return [];
  seen.add(identity);
  return step.inputs.flatMap((input) => [
    { source: input.node, target: step.node, amount: input.symbols * symbolBytes },
    ...flowsOf(input, symbolBytes, seen),
  ]);
}

function stepItem(step, receiver, symbolBytes) {
  const received = step.inputs.reduce((sum, input) => sum + input.symbols, 0);
  const result = `${count(step.symbols, "symbol")} (${bytes(step.symbols * symbolBytes)})`;
  const deeds = [
    step.reads.length && `reads ${count(step.reads.length, "symbol")}`,
    received && `receives ${count(received, "symbol")}`,
    step.computes && "combines them",
  ];
  const sent = receiver && receiver.node !== step.node;
  const kept = `${receiver ? "keeps" : "stores"} ${result}`;
  const end = sent ? `sends ${result} to ${receiver.node}` : kept;
  const way = sent && (receiver.rack === step.rack ? "in-rack" : "cross-rack");
  return el(
    "li",
    el("b", step.node),
    ` ${deeds.filter(Boolean).join(", ")} and ${end} `,
    way && el(`span.way.${way}`, way === "in-rack" ? "inside the rack" : "across racks"),
    received > 0 && el("ul", step.inputs.map((input) => stepItem(input, step, symbolBytes))),
  );
}
