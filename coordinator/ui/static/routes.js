// The geometry of flows, as SVG paths. They keep to the margins of racks and the gaps between
// them, so that they cover no name: traffic inside a rack runs down its right side, and traffic
// across racks runs up its left side and leaves by the uplink at the top.
//
// Each function takes boxes `{left, right, top, middle}` and returns `{d, tip, label}`: the path,
// the point and direction of its arrowhead if it has one, and where a caption may go.

const CORNER = 9;

/** From one node to another in the same rack. */
export function insideRack(source, target, rack, head) {
  const room = rack.right - source.right;
  const span = Math.min(1, Math.abs(target.middle - source.middle) / 200);
  const x = source.right + room * (0.5 + 0.3 * span);
  // A node may both send and receive, so it sends from a little off its middle.
  const from = source.middle + Math.sign(target.middle - source.middle) * 9;
  const to = target.middle;
  const points = [[source.right, from], [x, from], [x, to], [target.right + head / 2, to]];
  return { d: rounded(points), tip: { x: target.right - head / 2, y: to, dx: -1 } };
}

export function toUplink(node, rack) {
  const x = uplinkX(node, rack);
  return { d: rounded([[node.left, node.middle], [x, node.middle], [x, rack.top]]) };
}

export function fromUplink(node, rack, head) {
  const x = uplinkX(node, rack);
  const d = rounded([[x, rack.top], [x, node.middle], [node.left - head / 2, node.middle]]);
  return { d, tip: { x: node.left + head / 2, y: node.middle, dx: 1 } };
}

/** From uplink to uplink, each given as a node's box and its rack's. */
export function betweenRacks([sourceNode, source], [targetNode, target], { headroom, gap, widest }) {
  const [x1, x2] = [uplinkX(sourceNode, source), uplinkX(targetNode, target)];
  if (Math.abs(source.top - target.top) < 2) {
    const rise = (headroom - 10) * (0.1 + 0.9 * Math.min(1, Math.abs(x2 - x1) / widest));
    const y = source.top - Math.max(8, rise);
    const points = [[x1, source.top], [x1, y], [x2, y], [x2, target.top]];
    const near = Math.min(Math.abs(x2 - x1) / 2, (source.right - source.left) / 2);
    return { d: rounded(points, 22), label: { x: x1 + Math.sign(x2 - x1) * near, y } };
  }
  const [y1, y2] = [source.top - headroom / 2, target.top - headroom / 2];
  const aisle = target.left - gap / 2;
  const across = [[x1, y1], [aisle, y1], [aisle, y2], [x2, y2]];
  return { d: rounded([[x1, source.top], ...across, [x2, target.top]]) };
}

function uplinkX(node, rack) {
  return rack.left + (node.left - rack.left) * 0.42;
}

function rounded(points, radius = CORNER) {
  const toward = ([x, y], [u, v]) => {
    const share = Math.min(0.5, radius / (Math.hypot(u - x, v - y) || 1));
    return [x + (u - x) * share, y + (v - y) * share];
  };
  const corners = points.slice(1, -1).map((corner, index) => {
    return `L${toward(corner, points[index])} Q${corner} ${toward(corner, points[index + 2])}`;
  });
  return `M${points[0]} ${corners.join(" ")} L${points.at(-1)}`;
}
