// Where the legs of flows run. They keep to the margins of racks and the gaps between them, so that
// they cover no name: the rail inside a rack is on its right, and that of its uplink on its left.

import { UPLINK } from "./legs.js";

const RAIL_AT = 0.6;
const ARROW_OVERLAP = 2;

/** For a map as it lies now. Each route is `{d, arrow, label}`: an SVG path and its marks. */
export class Routes {
  #origin;
  #headroom;
  #gap;
  #longestArc;

  constructor(map, legs) {
    const style = getComputedStyle(map);
    this.#origin = map.getBoundingClientRect();
    this.#headroom = parseFloat(style.getPropertyValue("--headroom"));
    this.#gap = parseFloat(style.getPropertyValue("--gap"));
    this.#longestArc = legs.reduce((longest, { rack, other = rack }) => {
      return Math.max(longest, Math.abs(this.#uplink(rack).x - this.#uplink(other).x));
    }, 1);
  }

  stub({ way, rack, index, net }, width) {
    const { edge, outward, x, y } = this.#junction(way, rack, index);
    if (net >= 0) return { d: `M${edge + (outward * width) / 2},${y} H${x}` };
    const tip = edge - outward * ARROW_OVERLAP;
    const length = 6 + width * 0.6;
    const [back, half] = [tip + outward * length, 3.5 + width * 0.65];
    const arrow = `${tip},${y} ${back},${y - half} ${back},${y + half}`;
    return { d: `M${back},${y} H${x}`, arrow };
  }

  rail({ way, rack, index }) {
    const start = index === UPLINK ? this.#uplink(rack) : this.#junction(way, rack, index);
    return { d: `M${start.x},${start.y} V${this.#junction(way, rack, index + 1).y}` };
  }

  arc({ rack, other, net }) {
    const [source, target] = (net < 0 ? [other, rack] : [rack, other]).map((r) => this.#uplink(r));
    const ends = (points) => {
      const all = [[source.x, source.y], ...points, [target.x, target.y]];
      return net < 0 ? all.reverse() : all;
    };
    if (Math.abs(source.y - target.y) < 2) {
      const span = target.x - source.x;
      const rise = (this.#headroom - 10) * (0.1 + (0.9 * Math.abs(span)) / this.#longestArc);
      const y = source.y - Math.max(8, rise);
      const label = { x: source.x + Math.sign(span) * Math.min(Math.abs(span) / 2, 110), y };
      return { d: rounded(ends([[source.x, y], [target.x, y]]), 22), label };
    }
    const [y1, y2] = [source.y - this.#headroom / 2, target.y - this.#headroom / 2];
    const aisle = target.left - this.#gap / 2;
    return { d: rounded(ends([[source.x, y1], [aisle, y1], [aisle, y2], [target.x, y2]]), 9) };
  }

  /** Where a node's stub meets a rail, and the edge of the node from which it starts. */
  #junction(way, rack, index) {
    const [tile, frame] = [this.#box(rack.tiles[index]), this.#box(rack.element)];
    const [side, outward] = way === "in-rack" ? ["right", 1] : ["left", -1];
    const x = tile[side] + (frame[side] - tile[side]) * RAIL_AT;
    return { edge: tile[side], outward, x, y: tile.middle };
  }

  #uplink(rack) {
    const { left, top } = this.#box(rack.element);
    return { left, x: this.#junction("cross-rack", rack, 0).x, y: top };
  }

  #box(element) {
    const { left, right, top, height } = element.getBoundingClientRect();
    const { x, y } = this.#origin;
    return { left: left - x, right: right - x, top: top - y, middle: top - y + height / 2 };
  }
}

function rounded(points, radius) {
  const toward = ([x, y], [u, v]) => {
    const share = Math.min(0.5, radius / (Math.hypot(u - x, v - y) || 1));
    return [x + (u - x) * share, y + (v - y) * share];
  };
  const corners = points.slice(1, -1).map((corner, index) => {
    return `L${toward(corner, points[index])} Q${corner} ${toward(corner, points[index + 2])}`;
  });
  return `M${points[0]} ${corners.join(" ")} L${points.at(-1)}`;
}
