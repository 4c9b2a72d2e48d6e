// The frame of a map: clusters that hold racks that hold nodes, under a layer for flows.

import { el } from "../page/dom.js";
import { roveWithArrows } from "./arrows.js";
import { FlowLayer } from "./flows.js";

const MOST_ROOMY_RACKS = 6;
const MOST_ROOMY_NODES = 36;
const byName = new Intl.Collator("en", { numeric: true }).compare;

export class RackMap {
  #flows;

  /** `tile(node)` makes a node's element, and `heading(kind, id)` that of a rack or cluster. */
  constructor(nodes, tile, heading) {
    const places = new Map();
    const rackOf = ([id, members]) => {
      const sorted = members.toSorted((a, b) => byName(a.id, b.id));
      const tiles = sorted.map(tile);
      const about = { role: "group", "aria-label": `Rack ${id}` };
      const rack = { id, tiles, element: el("div.rack", about, heading("rack", id), tiles) };
      sorted.forEach((node, index) => places.set(node.id, { rack, index }));
      return rack.element;
    };
    const clusters = grouped(nodes, "cluster");
    const clusterOf = ([id, members]) => {
      const racks = el("div.racks", grouped(members, "rack").map(rackOf));
      if (clusters.length === 1) return racks;
      const about = { role: "group", "aria-label": `Cluster ${id}` };
      return el("div.cluster", about, heading("cluster", id), racks);
    };

    this.element = el("div.map", clusters.map(clusterOf));
    const wide = clusters.some(([, members]) => grouped(members, "rack").length > MOST_ROOMY_RACKS);
    const dense = wide || nodes.length > MOST_ROOMY_NODES;
    this.element.classList.toggle("dense", dense);
    this.element.classList.toggle("single", grouped(nodes, "rack").length === nodes.length);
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
