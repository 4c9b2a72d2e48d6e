// The figures around the map: health, margin, progress, traffic, and past repairs and reads.

import { byId, el, fill, setText, table } from "../page/dom.js";
import {
  bytes, count, duration, moment, percent, ratio, sentence, visible,
} from "../page/format.js";
import { census, condition } from "./nodes.js";

const DOING = { repair: "Repairing", scrub: "Scrubbing", recode: "Recoding" };
const NO_TRAFFIC = { in_rack_bytes: 0, cross_rack_bytes: 0, cross_cluster_bytes: 0 };
const SURVIVES = "The weakest data survives losing";
const MOST_REPAIRS = 8;
const MOST_READS = 8;
const LONGEST_PROBLEM = 100;

export function showHealth(status) {
  const { nodes, healthy, problem } = status;
  const ailing = nodes.filter((node) => !["up", "drained"].includes(condition(node)));
  if (healthy) headline("health", "good", "Healthy");
  else if (ailing.length) headline("health", "warn", ailments(ailing));
  else headline("health", "warn", status.missing_chunks ? "Degraded" : "Settling");

  const whole = healthy ? `${census(nodes)}. Every chunk is at home.` : sentence(problem);
  const cut = whole.length > LONGEST_PROBLEM ? `${whole.slice(0, LONGEST_PROBLEM)}…` : whole;
  setText(byId("problem"), cut);
  byId("problem").title = whole;
}

export function showMargin({ nodes, racks, clusters, unreadable_segments: unreadable }) {
  const show = (tone, text, note) => {
    headline("margin", tone, text);
    setText(byId("margin-note"), note);
  };
  byId("see-damaged").hidden = !unreadable;
  const moreNodes = count(nodes ?? 0, "more node");
  if (nodes === null) {
    show("", "No data yet", "Make a bucket under Objects, and upload a file.");
  } else if (unreadable) {
    const segments = count(unreadable, "segment");
    show("bad", "Out of reach", `${segments} cannot be read from the nodes that answer.`);
  } else if (!nodes) {
    show("bad", "None left", "All data can be read, but one more node may be too many.");
  } else if (!racks) {
    show("warn", moreNodes, `${SURVIVES} any ${moreNodes}. A whole rack may be too much.`);
  } else {
    const moreRacks = count(racks, "more rack");
    const losses = `any ${moreRacks}, or any ${moreNodes}`;
    if (clusters) {
      const moreClusters = count(clusters, "more cluster");
      show("good", moreClusters, `${SURVIVES} any ${moreClusters}, ${losses}.`);
    } else {
      const limit = clusters === 0 ? " A whole cluster may be too much." : "";
      show("good", moreRacks, `${SURVIVES} ${losses}.${limit}`);
    }
  }
}

export function showUnknownMargin(cause) {
  headline("margin", "", "Not known");
  setText(byId("margin-note"), sentence(cause));
}

/** `asked` says that the user's own repair has not answered yet. */
export function showWork(status, jobs, asked) {
  const job = jobs.find(({ kind }) => kind === "repair") ?? jobs[0];
  const progress = byId("progress");
  const repairing = asked || job?.kind === "repair";
  byId("repair").hidden = status.heal && status.healthy;
  byId("repair").ariaDisabled = String(repairing);
  progress.hidden = !job && !asked;
  if (job) {
    const { kind, done_bytes: done, total_bytes: total } = job;
    setText(byId("work"), `${DOING[kind] ?? kind} ${percent(done, total)}`);
    setText(byId("work-note"), `${bytes(done)} of ${bytes(total)}`);
    progress.value = total ? done / total : 0;
  } else if (asked) {
    setText(byId("work"), "Looking for losses");
    setText(byId("work-note"), "");
    progress.removeAttribute("value");
  } else {
    setText(byId("work"), status.healthy ? "Nothing to do" : "Waiting");
    setText(byId("work-note"), idleNote(status));
  }
}

export function showTraffic({ repair = NO_TRAFFIC, move = NO_TRAFFIC }) {
  const { in_rack_bytes: inside, cross_cluster_bytes: far } = repair;
  const relayed = repair.coordinator_bytes ?? 0;
  const across = repair.cross_rack_bytes + relayed;
  setText(byId("in-rack-total"), bytes(inside));
  setText(byId("cross-rack-total"), bytes(across));
  const [left, right] = byId("split").children;
  left.style.flexGrow = inside;
  right.style.flexGrow = across;
  const moved = move.in_rack_bytes + move.cross_rack_bytes;
  const notes = [
    inside + across && `${percent(inside, inside + across)} stayed off the uplinks.`,
    far && `${bytes(far)} crossed clusters.`,
    relayed && `${bytes(relayed)} passed through the coordinator, to keep a secret.`,
    moved && `Moving chunks home took ${bytes(moved)} more.`,
  ];
  setText(byId("traffic-note"), notes.filter(Boolean).join(" "));
}

export function showCatalog({ database, state, commit, primary, synchronous, standbys }) {
  const where = database === "sqlite" ? "SQLite" : `PostgreSQL on ${primary}`;
  const names = standbys.map((each) => each.name + (each.synchronous ? " (synchronous)" : ""));
  const notes = [
    `The catalog is in ${where}, and is ${state} at commit ${commit}.`,
    primary && (names.length ? `Standbys: ${names.join(", ")}.` : "It has no standby."),
    names.length && !synchronous && "Commits wait for none, so a failover can lose some.",
  ];
  setText(byId("catalog"), notes.filter(Boolean).join(" "));
}

export function showUnknownCatalog(cause) {
  setText(byId("catalog"), sentence(cause));
}

export function showCoordinators(coordinators) {
  const rows = coordinators.map(({ id, name, rack, state, leads, answering }) => [
    (name || id) + (answering ? " (this one)" : ""),
    rack ?? "not given",
    state,
    leads ? "runs it" : "stands by",
  ]);
  const headings = ["Coordinator", "Rack", "State", "Background work"];
  fill(byId("coordinators"), rows.length ? table(headings, rows) : el("p.soft", "None has joined."));
}

export function showHistory(repairs) {
  const headings = ["Finished", "Took", "Rebuilt", "Inside racks", "Across racks"];
  const rows = repairs.slice(0, MOST_REPAIRS).map((repair) => [
    moment(new Date(repair.finished * 1000)),
    duration(repair.seconds),
    bytes(repair.rebuilt_bytes),
    bytes(repair.in_rack_bytes),
    bytes(repair.cross_rack_bytes),
    ratio(repair.cross_rack_bytes, repair.rebuilt_bytes),
    bytes(repair.moved_bytes),
    shortfall(repair) || "none",
  ]);
  const all = [...headings, "Across per byte rebuilt", "Moved home", "Left undone"];
  fill(byId("history"), rows.length ? table(all, rows) : el("p.soft", "None yet."));
}

export function showReads(reads) {
  const rows = reads.slice(0, MOST_READS).map((read) => {
    const served = Object.entries(read.read_bytes);
    return [
      moment(new Date(read.started * 1000)),
      visible(`${read.bucket}/${read.key}`),
      bytes(read.size),
      bytes(served.reduce((sum, [, size]) => sum + size, 0)),
      served.map(([node, size]) => `${node} (${bytes(size)})`).join(", "),
    ];
  });
  const headings = ["Started", "Object", "Asked for", "Fetched", "Served by"];
  fill(byId("reads"), rows.length ? table(headings, rows) : el("p.soft", "None yet."));
}

/** What a repair could not do, or "". */
export function shortfall({ unrecoverable_segments: lost, failed_segments: failed }) {
  const parts = [
    lost && `${count(lost, "segment")} unrecoverable`,
    failed && `${count(failed, "segment")} not mended`,
  ];
  return parts.filter(Boolean).join(", ");
}

function ailments(nodes) {
  const words = new Set(nodes.map(condition));
  return `${count(nodes.length, "node")} ${words.size === 1 ? [...words][0] : "unwell"}`;
}

function idleNote({ heal, healthy }) {
  if (!heal) return "Healing is off: repairs start only when you ask.";
  if (healthy) return "Losses are repaired automatically.";
  return "Healing starts by itself. A node that is down first gets time to return.";
}

function headline(id, tone, text) {
  byId(id).dataset.tone = tone;
  setText(byId(id), text);
}
