// Drawing flows over a map. What crosses racks is summed per uplink, as the network sums it.

import { fill, svg } from "./dom.js";
import { betweenRacks, fromUplink, insideRack, toUplink } from "./routes.js";

const THINNEST = 1.5;
const MOST_LINES = 400;
const MOST_CAPTIONS = 4;

export class FlowLayer {
  #map;
  #places;
  #strokes = svg("g");
  #marks = svg("g");
  #drawn = new Map();
  #lines = [];
  #caption;

  /** `places` maps a node's id to `{tile, rack, rackId}`. */
  constructor(map, places) {
    this.#map = map;
    this.#places = places;
    map.append(svg("svg", { class: "flows", "aria-hidden": "true" }, this.#strokes, this.#marks));
    new ResizeObserver(() => this.#paint()).observe(map);
  }

  draw(flows, caption) {
    this.#lines = linesOf(flows, this.#places);
    this.#caption = caption;
    this.#paint();
  }

  #paint() {
    const lines = this.#map.offsetWidth ? this.#lines : [];
    if (!lines.length && !this.#drawn.size) return;
    const routed = lines.length ? this.#routed(lines) : [];

    // Lines that stay keep their elements, so that their movement does not start over.
    const before = this.#drawn;
    this.#drawn = new Map();
    for (const { key, kind, width, d } of routed) {
      const group = before.get(key) ?? this.#strokes.appendChild(newStroke(kind));
      for (const path of group.children) path.setAttribute("d", d);
      group.style.setProperty("--width", `${width.toFixed(1)}px`);
      this.#drawn.set(key, group);
      before.delete(key);
    }
    for (const group of before.values()) group.remove();

    const captioned = routed.filter((line) => line.label);
    const oneTarget = new Set(captioned.map((line) => line.target.rackId)).size === 1;
    const roomy = oneTarget && !this.#map.matches(".dense") && captioned.length <= MOST_CAPTIONS;
    fill(
      this.#marks,
      routed.filter((line) => line.tip).map(arrowhead),
      roomy && captioned.map((line) => svg("text", line.label, this.#caption(line.amount))),
    );
  }

  #routed(lines) {
    const origin = this.#map.getBoundingClientRect();
    const box = (element) => {
      const { left, right, top, height } = element.getBoundingClientRect();
      const y = top - origin.top;
      return { left: left - origin.left, right: right - origin.left, top: y, middle: y + height / 2 };
    };
    const boxes = (place) => [box(place.tile), box(place.rack)];
    const style = getComputedStyle(this.#map);
    const [headroom, gap, thickest] = ["--headroom", "--gap", "--thickest"].map((name) =>
      parseFloat(style.getPropertyValue(name)),
    );
    const spans = lines.map(({ source, target }) => box(source.rack).left - box(target.rack).left);
    const room = { headroom, gap, widest: Math.max(1, ...spans.map(Math.abs)) };

    return lines.map((line) => {
      const width = Math.max(THINNEST, (thickest * line.amount) / lines[0].amount);
      const head = 7 + width * 0.7;
      const [source, target] = [boxes(line.source), boxes(line.target)];
      const route = {
        inside: () => insideRack(source[0], ...target, head),
        out: () => toUplink(...source),
        between: () => betweenRacks(source, target, room),
        in: () => fromUplink(...target, head),
      }[line.leg]();
      const kind = line.leg === "inside" ? "in-rack" : "cross-rack";
      return { ...line, ...route, kind, width, head };
    });
  }
}

/** The legs that flows take, each with the sum of what takes it, the largest first. */
function linesOf(flows, places) {
  const lines = new Map();
  for (const flow of flows) {
    const [source, target] = [places.get(flow.source), places.get(flow.target)];
    if (!source || !target || source === target) continue;
    const add = (leg, ...ends) => {
      const key = [leg, ...ends].join(" ");
      const amount = flow.amount + (lines.get(key)?.amount ?? 0);
      lines.set(key, { key, leg, source, target, amount });
    };
    if (source.rack === target.rack) {
      add("inside", flow.source, flow.target);
    } else {
      add("out", flow.source);
      add("between", source.rackId, target.rackId);
      add("in", flow.target);
    }
  }
  return [...lines.values()].sort((a, b) => b.amount - a.amount).slice(0, MOST_LINES);
}

function newStroke(kind) {
  return svg("g", { class: `flow ${kind}` }, svg("path"), svg("path", { class: "pulse" }));
}

function arrowhead({ tip: { x, y, dx }, head, kind }) {
  const [back, half] = [x - dx * head, head * 0.62];
  return svg("polygon", { class: kind, points: `${x},${y} ${back},${y - half} ${back},${y + half}` });
}
