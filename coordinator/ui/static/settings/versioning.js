// Versioning and object lock.

import { el } from "../page/dom.js";
import { count } from "../page/format.js";
import { ask, field, numberInput, select } from "../page/forms.js";
import { set, setVersioning, setting, versioningOf } from "../requests/buckets.js";
import { text } from "../requests/xml.js";
import { changer, state } from "./parts.js";

const MEANINGS = {
  Off: "Overwriting or deleting an object destroys it.",
  Enabled: "What is overwritten or deleted is kept as an old version.",
  Suspended: "Old versions stay, but what is stored from now on is lost if overwritten or deleted.",
};
const MODES = [["", "None"], ["GOVERNANCE", "Governance"], ["COMPLIANCE", "Compliance"]];
const LONGEST = { Days: 36_500, Years: 100 };

export async function versioning({ name }) {
  const [status = "Off", locked] = await Promise.all([versioningOf(name), lockOf(name)]);
  const [verb, wanted] = status === "Enabled" ? ["Suspend", "Suspended"] : ["Enable", "Enabled"];
  const lasting = status === "Off" && " Versioning can later be suspended, but not turned off.";
  const change = () =>
    ask({
      title: `${verb} versioning?`,
      contents: el("p", MEANINGS[wanted], lasting),
      verb,
      submit: () => setVersioning(name, wanted),
    });
  return {
    state: state(status, [MEANINGS[status], locked && " Object lock keeps this on."]),
    actions: !locked && changer(verb, change, { "aria-label": `${verb} versioning` }),
  };
}

export async function objectLock({ name }) {
  const lock = await lockOf(name);
  let words = state("Off", "No version can be protected from deletion.");
  if (lock?.mode) {
    const period = count(lock.length, lock.unit === "Days" ? "day" : "year");
    const mode = lock.mode.toLowerCase();
    words = state("On", `New versions are retained for ${period}, in ${mode} mode.`);
  } else if (lock) {
    words = state("On", "A version is locked only if a client asks for that.");
  }
  const verb = lock ? "Change" : "Enable";
  const attributes = { "aria-label": `${verb} object lock` };
  return { state: words, actions: changer(verb, () => askForLock(name, lock), attributes) };
}

async function lockOf(bucket) {
  const found = (await setting(bucket, "object-lock"))?.responseXML;
  if (!found) return null;
  const unit = text(found, "Years") ? "Years" : "Days";
  return { mode: text(found, "Mode"), unit, length: Number(text(found, unit) ?? 30) };
}

function askForLock(bucket, lock) {
  const mode = select(MODES, lock?.mode ?? "");
  const length = numberInput({ required: true, value: lock?.length ?? 30 });
  const unit = select([["Days", "days"], ["Years", "years"]], lock?.unit);
  const period = el("div.pair", field("Retain for", length), field("Unit", unit));
  const update = () => {
    period.hidden = length.disabled = !mode.value;
    length.max = LONGEST[unit.value];
  };
  for (const control of [mode, unit]) control.addEventListener("change", update);
  update();
  const submit = async () => {
    const time = [unit.value, length.valueAsNumber];
    const rule = ["Rule", ["DefaultRetention", ["Mode", mode.value], time]];
    const parts = [["ObjectLockEnabled", "Enabled"], mode.value ? rule : null];
    if (!lock) await setVersioning(bucket, "Enabled");
    await set(bucket, "object-lock", ["ObjectLockConfiguration", ...parts]);
  };
  const warning = lock
    ? "Versions that are stored already keep the locks that they have."
    : "This turns on versioning too. Neither can ever be turned off again.";
  const modes =
    "An admin can bypass governance with an S3 client. " +
    "Under compliance nobody can delete a version until its time is up.";
  const contents = [el("p", warning), field("Default retention", mode, modes), period];
  const verb = lock ? "Save" : "Enable for good";
  return ask({ title: "Object lock", contents, verb, danger: !lock, submit });
}
