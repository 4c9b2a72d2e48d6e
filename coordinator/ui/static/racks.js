// The frame of a map: clusters that hold racks that hold nodes, under a layer for flows.

import { roveWithArrows } from "./arrows.js";
import { el } from "./dom.js";
import { FlowLayer } from "./flows.js";

const MOST_ROOMY_RACKS = 7;
const MOST_ROOMY_NODES = 36;
const byName = new Intl.Collator("en", { numeric: true }).compare;

export class RackMap {
  #flows;

  /** `tile(node)` makes a node's element, and `heading(kind, id)` that of a rack or cluster. */
  constructor(nodes, tile, heading) {
    const places = new Map();
    const rackOf = ([id, members]) => {
      const rack = el("div.rack", { role: "group", "aria-label": `Rack ${id}` }, heading("rack", id));
      for (const node of members.toSorted((a, b) => byName(a.id, b.id))) {
        places.set(node.id, { tile: rack.appendChild(tile(node)), rack, rackId: id });
      }
      return rack;
    };
    const clusters = grouped(nodes, "cluster");
    const clusterOf = ([id, members]) => {
      const racks = el("div.racks", grouped(members, "rack").map(rackOf));
      if (clusters.length === 1) return racks;
      const about = { role: "group", "aria-label": `Cluster ${id}` };
      return el("div.cluster", about, heading("cluster", id), racks);
    };

    this.element = el("div.map", clusters.map(clusterOf));
    const racks = new Set(nodes.map((node) => node.rack)).size;
    const dense = racks > MOST_ROOMY_RACKS || nodes.length > MOST_ROOMY_NODES;
    this.element.classList.toggle("dense", dense);
    this.element.classList.toggle("single", racks === nodes.length);
    this.#flows = new FlowLayer(this.element, places);
    roveWithArrows(this.element);
  }

  /** `flows` is `[{source, target, amount}]`; `caption(amount)` words an amount. */
  draw(flows, caption) {
    this.#flows.draw(flows, caption);
  }
}

function grouped(nodes, field) {
  return [...Map.groupBy(nodes, (node) => node[field])].sort(([a], [b]) => byName(a, b));
}
