// From flows between nodes to the legs that carry them, summed as a network would sum them.
//
// A rack has two rails, one for traffic inside it and one that leads to its uplink. A `stub` joins
// a node to a rail, a `rail` leg joins the stubs of two neighbours (or the first to the uplink),
// and an `arc` joins two uplinks.

export const UPLINK = -1;

/**
 * `places` maps a node's id to `{rack, index}`. A leg's `amount` counts both directions. Its `net`
 * is what goes forward (to the rail, down the rail, to the `other` rack) less what comes back.
 */
export function legsOf(flows, places) {
  const legs = new Map();
  for (const { source, target, amount } of flows) {
    const [from, to] = [places.get(source), places.get(target)];
    if (!from || !to || from === to) continue;
    const way = from.rack === to.rack ? "in-rack" : "cross-rack";
    const add = (shape, forward, rack, index, other) => {
      const key = [way, shape, rack.id, index, other?.id].join();
      if (!legs.has(key)) legs.set(key, { key, way, shape, rack, index, other, amount: 0, net: 0 });
      legs.get(key).amount += amount;
      legs.get(key).net += forward ? amount : -amount;
    };
    const addRail = (rack, start, end) => {
      for (let index = Math.min(start, end); index < Math.max(start, end); index++) {
        add("rail", start < end, rack, index);
      }
    };

    add("stub", true, from.rack, from.index);
    add("stub", false, to.rack, to.index);
    if (way === "in-rack") {
      addRail(from.rack, from.index, to.index);
    } else {
      addRail(from.rack, from.index, UPLINK);
      addRail(to.rack, UPLINK, to.index);
      const forward = from.rack.id < to.rack.id;
      const [first, second] = forward ? [from.rack, to.rack] : [to.rack, from.rack];
      add("arc", forward, first, UPLINK, second);
    }
  }
  return [...legs.values()];
}
