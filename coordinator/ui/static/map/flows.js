// Drawing flows over a map, each leg as thick as what it carries.

import { fill, svg } from "../page/dom.js";
import { legsOf } from "./legs.js";
import { Routes } from "./routes.js";

const THINNEST = 1.5;
const THINNEST_WITH_PULSE = 3;
const MOST_ARCS = 120;
const MOST_CAPTIONS = 4;

export class FlowLayer {
  #map;
  #places;
  #strokes = svg("g");
  #marks = svg("g");
  #drawn = new Map();
  #legs = [];
  #caption;

  /** `places` maps a node's id to `{rack, index}`, where a rack is `{id, element, tiles}`. */
  constructor(map, places) {
    this.#map = map;
    this.#places = places;
    map.append(svg("svg", { class: "flows", "aria-hidden": "true" }, this.#strokes, this.#marks));
    new ResizeObserver(() => this.#paint()).observe(map);
  }

  draw(flows, caption) {
    const legs = legsOf(flows, this.#places).sort((a, b) => b.amount - a.amount);
    let arcs = 0;
    this.#legs = legs.filter((leg) => leg.shape !== "arc" || ++arcs <= MOST_ARCS);
    this.#caption = caption;
    this.#paint();
  }

  #paint() {
    if (!this.#legs.length && !this.#drawn.size) return;
    const legs = this.#routed();

    // Legs that stay keep their elements, so that their movement does not start over.
    const before = this.#drawn;
    this.#drawn = new Map();
    for (const { key, way, net, width, d } of legs) {
      const group = before.get(key) ?? this.#strokes.appendChild(newStroke(way));
      for (const path of group.children) path.setAttribute("d", d);
      group.style.setProperty("--width", `${width.toFixed(1)}px`);
      group.classList.toggle("backward", net < 0);
      group.classList.toggle("thin", width < THINNEST_WITH_PULSE);
      this.#drawn.set(key, group);
      before.delete(key);
    }
    for (const group of before.values()) group.remove();

    const arrows = legs.filter((leg) => leg.arrow);
    const labelled = legs.filter((leg) => leg.label);
    const roomy = !this.#map.matches(".dense") && labelled.length <= MOST_CAPTIONS;
    fill(
      this.#marks,
      arrows.map((leg) => svg("polygon", { class: leg.way, points: leg.arrow })),
      roomy && labelled.map((leg) => svg("text", leg.label, this.#caption(leg.amount))),
    );
  }

  #routed() {
    if (!this.#map.offsetWidth) return [];
    const routes = new Routes(this.#map, this.#legs);
    const thickest = parseFloat(getComputedStyle(this.#map).getPropertyValue("--thickest"));
    return this.#legs.map((leg) => {
      const width = Math.max(THINNEST, (thickest * leg.amount) / this.#legs[0].amount);
      return { ...leg, ...routes[leg.shape](leg, width), width };
    });
  }
}

function newStroke(way) {
  return svg("g", { class: `flow ${way}` }, svg("path"), svg("path", { class: "pulse" }));
}
