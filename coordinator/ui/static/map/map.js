// The live map. Its elements are made once for a topology and then updated, so focus stays put.

import { button, byId, el, fill, setText, table } from "../page/dom.js";
import { bytes, rate } from "../page/format.js";
import { openTarget } from "./faults.js";
import { census, condition, holding, room, signed } from "./nodes.js";
import { RackMap } from "./racks.js";

const MOST_FLOW_ROWS = 50;

export class LiveMap {
  #onChange;
  #status;
  #shape = "";
  #map;
  #tiles = new Map();
  #headings = [];

  /** `onChange` is called when the user has failed or restored something. */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  show(status, flows) {
    this.#status = status;
    const shape = status.nodes.map((node) => `${node.cluster}/${node.rack}/${node.id}`).join();
    if (shape !== this.#shape) this.#build(status.nodes);
    this.#shape = shape;

    for (const node of status.nodes) updateTile(this.#tiles.get(node.id), node);
    for (const { element, kind, id } of this.#headings) {
      updateHeading(element, `${kind} ${id}`, this.#within(kind, id));
    }
    const purpose = status.allow_faults ? "to fail or restore it" : "for details";
    const help = `Choose a node or a rack ${purpose}; the arrow keys move about.`;
    setText(byId("map-help"), `${help} The bar in a node shows how full it is.`);
    this.#map.draw(flows, rate);
    describeFlows(status.nodes, flows);
  }

  #build(nodes) {
    this.#tiles.clear();
    this.#headings = [];
    const tile = ({ id }) => {
      const parts = [el("span.name", id), el("span.note"), el("span.fill", el("span"))];
      const element = button(".node", parts, () => this.#open("node", id));
      this.#tiles.set(id, element);
      return element;
    };
    const heading = (kind, id) => {
      const parts = [el("span.name", el("span.kind", `${kind} `), id), el("span.note")];
      const element = button(".heading", parts, () => this.#open(kind, id));
      this.#headings.push({ element, kind, id });
      return element;
    };
    this.#map = new RackMap(nodes, tile, heading);
    fill(byId("map"), this.#map.element);
  }

  #within(kind, id) {
    return this.#status.nodes.filter((node) => node[kind === "node" ? "id" : kind] === id);
  }

  #open(kind, id) {
    openTarget(kind, id, this.#within(kind, id), this.#status.allow_faults, this.#onChange);
  }
}

function updateTile(tile, node) {
  const word = condition(node);
  const label = `Node ${node.id}, ${word}, ${holding(node)}`;
  if (tile.title === label) return;
  const { used, total } = room(node);
  tile.title = tile.ariaLabel = label;
  tile.dataset.state = word;
  setText(tile.querySelector(".note"), word === "up" ? bytes(used) : signed(word));
  const width = used ? `max(3px, ${(100 * used) / total}%)` : "0";
  tile.querySelector(".fill span").style.width = width;
}

function updateHeading(heading, name, nodes) {
  const label = `${name.charAt(0).toUpperCase()}${name.slice(1)}: ${census(nodes)}`;
  if (heading.title === label) return;
  const down = nodes.filter((node) => condition(node) === "down").length;
  const all = down === nodes.length;
  heading.title = heading.ariaLabel = label;
  heading.parentElement.classList.toggle("down", all);
  setText(heading.querySelector(".note"), all ? "down" : down ? `${down} down` : "");
}

function describeFlows(nodes, flows) {
  const racks = new Map(nodes.map((node) => [node.id, node.rack]));
  const crosses = (flow) => racks.get(flow.source) !== racks.get(flow.target);
  for (const [id, across] of [["in-rack-rate", false], ["cross-rack-rate", true]]) {
    const sum = flows.reduce((sum, flow) => sum + (crosses(flow) === across ? flow.amount : 0), 0);
    setText(byId(id), flows.length ? rate(sum) : "");
  }
  if (!byId("flow-list").open) return;
  const way = (flow) => (crosses(flow) ? "across racks" : "inside a rack");
  const rows = flows
    .toSorted((a, b) => b.amount - a.amount)
    .slice(0, MOST_FLOW_ROWS)
    .map((flow) => [flow.source, flow.target, way(flow), rate(flow.amount)]);
  fill(
    byId("flow-list").lastElementChild,
    rows.length ? table(["From", "To", "Way", "Rate"], rows) : el("p.soft", "Nothing is flowing."),
  );
}
