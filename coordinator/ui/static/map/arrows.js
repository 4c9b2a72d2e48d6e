// A map is a single stop for the Tab key. The arrow keys move among its buttons as they lie.

const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const SIDEWAYS_COST = 4;

export function roveWithArrows(container) {
  const buttons = [...container.querySelectorAll("button")];
  const makeStop = (stop) => buttons.forEach((b) => (b.tabIndex = b === stop ? 0 : -1));
  makeStop(buttons[0]);
  container.addEventListener("focusin", (event) => makeStop(event.target));
  container.addEventListener("keydown", (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const end = { Home: buttons[0], End: buttons.at(-1) }[event.key];
    const direction = DIRECTIONS[event.key];
    if (!end && !direction) return;
    event.preventDefault();
    (end ?? nearest(buttons, event.target, direction))?.focus();
  });
}

function nearest(buttons, from, [dx, dy]) {
  const origin = from.getBoundingClientRect();
  let best = null;
  let lowest = Infinity;
  for (const button of buttons) {
    const { left, top } = button.getBoundingClientRect();
    const [x, y] = [left - origin.left, top - origin.top];
    const ahead = x * dx + y * dy;
    const cost = ahead + SIDEWAYS_COST * Math.abs(x * dy + y * dx);
    if (ahead > 1 && cost < lowest) [best, lowest] = [button, cost];
  }
  return best;
}
