// The dialog of a node, rack or cluster: its details and, where allowed, ways to break it.

import { button, el, facts, setText } from "../page/dom.js";
import { bytes, count, listed, sentence } from "../page/format.js";
import { announce, confirmed, openDialog, reporting } from "../page/notices.js";
import { admin } from "../requests/api.js";
import { census, condition, holding, room, signed } from "./nodes.js";

const MODES = [
  { mode: "kill", verb: "Kill", effect: "Stops at once, and keeps its disk." },
  { mode: "wipe", verb: "Wipe", effect: "Stops, and its disk is erased.", harms: true },
  { mode: "freeze", verb: "Freeze", effect: "Hangs with its connections open." },
  { mode: "partition", verb: "Partition", effect: "Is cut off from the rest of the store." },
  { mode: "slow", verb: "Slow", effect: "Answers 5 seconds late." },
  { mode: "full", verb: "Fill", effect: "Acts as if its disk were full." },
  { mode: "corrupt", verb: "Corrupt", effect: "A bit flips in every chunk.", harms: true },
  { mode: "lie", verb: "Lie", effect: "Sends wrong bytes to repairs." },
];

export function openTarget(kind, id, nodes, allowFaults, onChange) {
  const name = `${kind} ${id}`;
  const details = kind === "node" ? nodeFacts(nodes[0]) : groupFacts(nodes);
  const title = sentence(name).slice(0, -1);
  if (!allowFaults) {
    openDialog(title, "Close", details);
    return;
  }

  const fail = async ({ mode, verb, effect, harms }) => {
    if (harms) {
      const warning = [el("p", `${effect} Restoring does not undo this.`), forecast(id)];
      if (!(await confirmed(`${verb} ${name}?`, warning, verb))) return;
    }
    dialog.close();
    await admin("POST", "faults", { json: { target: id, mode } }).finally(onChange);
    announce(`Failed ${name} (${mode}).`);
  };
  const restore = async () => {
    dialog.close();
    await admin("DELETE", `faults/${encodeURIComponent(id)}`).finally(onChange);
    announce(`Restored ${name}.`);
  };
  const choices = MODES.map((mode) => {
    const label = [el("b", mode.verb), " ", el("span.soft", mode.effect)];
    return button(".mode", label, reporting(() => fail(mode)));
  });
  const contents = [details, el("h3.label", `Fail this ${kind}`), el("div.modes", choices)];
  const restorer = button(".primary", "Restore", reporting(restore));
  const dialog = openDialog(title, "Close", contents, restorer);
}

/** A paragraph that comes to say what the loss of a target's disks would destroy. */
function forecast(target) {
  const note = el("p", { role: "status" }, "Working out what would be lost…");
  const show = ({ lost_bytes: lost, at_risk_bytes: atRisk, waiting_for: awaited }) => {
    const parts = [
      lost && `${bytes(lost)} of data would be lost for good.`,
      atRisk && `${bytes(atRisk)} would depend on ${listed(awaited)} coming back.`,
    ].filter(Boolean);
    note.classList.toggle("error", parts.length > 0);
    setText(note, parts.join(" ") || "As far as is known, the other nodes can rebuild all that it holds.");
  };
  admin("GET", "faults/loss", { query: { target } }).then(show, (error) => {
    setText(note, `What would be lost is not known: ${error.message}.`);
  });
  return note;
}

function holds(nodes) {
  return nodes.some((node) => node.state === "down") ? "Held when last seen" : "Holds";
}

function nodeFacts(node) {
  return [
    facts([
      ["State", signed(condition(node))],
      [holds([node]), holding(node)],
      ["Rack", node.rack],
      ["Cluster", node.cluster],
    ]),
    node.detail ? el("p.soft", node.detail) : null,
  ];
}

function groupFacts(nodes) {
  const used = nodes.reduce((sum, node) => sum + room(node).used, 0);
  return facts([[count(nodes.length, "node"), census(nodes)], [holds(nodes), bytes(used)]]);
}
