// Deleting. What would go is listed first and told to the user, and then only that is deleted.

import { goTo } from "../page/address.js";
import { el, keyName, setText } from "../page/dom.js";
import { bytes, count, listed } from "../page/format.js";
import { ask, field, textInput } from "../page/forms.js";
import { announce, complain, confirmed, openDialog } from "../page/notices.js";
import { entriesFrom } from "../page/paging.js";
import { findBucket, removeBucket, setting, versioningOf } from "../requests/buckets.js";
import { MOST_PER_REQUEST, list, remove } from "../requests/objects.js";

const MOST_ENTRIES = 100_000;
const MOST_NAMED = 5;
const TOO_MANY =
  `the dashboard deletes up to ${MOST_ENTRIES.toLocaleString("en")} at once; ` +
  "use the rackstore command or a lifecycle rule";
const FOR_GOOD = "This cannot be undone.";
const EFFECTS = {
  Enabled: "The bucket keeps versions, so this can be undone under Versions.",
  Suspended:
    "Versioning is suspended: what was stored while it was off is destroyed for good. " +
    "Other versions are kept.",
};

/** Objects and folders, or with `versions`, versions and folders. True if it came to deleting. */
export async function askToDelete(chosen, versions) {
  const [{ bucket }] = chosen;
  const versioning = await versioningOf(bucket);
  const entries = await gather(chosen, versions);
  if (!entries) return false;
  const effect = versions ? `${FOR_GOOD} Locked versions stay.` : (EFFECTS[versioning] ?? FOR_GOOD);
  const uncovers = versions && entries.some(({ isLatest }) => isLatest);
  const others = chosen.length - MOST_NAMED;
  const names = chosen.slice(0, MOST_NAMED).map(({ key, version, isFolder }) => {
    const note = isFolder ? "and all that is in it" : version && `version ${version}`;
    return el("li", keyName(key), note && [" ", el("span.soft", note)]);
  });
  const explanation = [
    el("ul.names", names, others > 0 && el("li.soft", `and ${others.toLocaleString("en")} more`)),
    el("p", effect, uncovers && " Where a key's latest goes, the one before it takes its place."),
  ];
  const what = described(entries, versions);
  const verb = versions || versioning !== "Enabled" ? "Delete for good" : "Delete";
  if (!(await confirmed(`Delete ${what}?`, explanation, verb))) return false;
  if (await removeAll(entries)) announce(`Deleted ${what}.`);
  return true;
}

export async function askToDeleteBucket(name) {
  const bucket = await findBucket(name);
  if (!bucket) throw new Error(`there is no bucket ${name}`);
  const held = bucket.objects + bucket.noncurrent_versions + bucket.delete_markers;
  if (held > MOST_ENTRIES) throw new Error(TOO_MANY);
  // Emptying it could stop at a locked version, with all the rest gone already.
  if (held && (await setting(name, "object-lock"))) {
    const cause = "It has object lock, so it is not emptied for you. Delete its versions under";
    const rest = "Versions first. Locked ones stay until their locks end.";
    openDialog(`Bucket ${name} is not empty`, "Close", el("p", `${cause} ${rest}`));
    return;
  }
  const entries = await gather([{ bucket: name, key: "", isFolder: true }], true);
  if (!entries) return;
  const objects = entries.filter((entry) => entry.isLatest && !entry.isMarker);
  const old = entries.filter((entry) => !entry.isLatest && !entry.isMarker);
  const losses = [
    objects.length && sized(objects, "object"),
    old.length && sized(old, "old version"),
    bucket.upload_bytes && `${bytes(bucket.upload_bytes)} of unfinished uploads`,
    "its settings",
  ];
  const typed = textInput({ required: true });
  const submit = () => {
    if (typed.value.trim() !== name) throw new Error("that is not the bucket's name");
  };
  const contents = [
    el("p", `This destroys ${listed(losses)}. ${FOR_GOOD}`),
    field("Type the bucket's name", typed),
  ];
  const title = `Delete bucket ${name}?`;
  if (!(await ask({ title, contents, verb: "Delete for good", danger: true, submit }))) return;
  if (!(await removeAll(entries))) return goTo({ bucket: name });
  await removeBucket(name);
  announce(`Deleted bucket ${name}.`);
  goTo({});
}

/** With each folder's contents in its place. Null if the user stops it. */
async function gather(chosen, versions) {
  if (!chosen.some(({ isFolder }) => isFolder)) return chosen;
  const entries = chosen.filter(({ isFolder }) => !isFolder);
  const note = el("p", "Nothing is deleted yet.");
  const dialog = openDialog("Counting…", "Cancel", note);
  try {
    for (const { bucket, key } of chosen.filter(({ isFolder }) => isFolder)) {
      for await (const entry of entriesFrom(await list(bucket, key, { versions, deep: true }))) {
        if (!dialog.open) return null;
        if (entries.push(entry) > MOST_ENTRIES) throw new Error(TOO_MANY);
      }
    }
    return dialog.open ? entries : null;
  } finally {
    dialog.close();
  }
}

/** True if all are gone. The oldest go first, so that stopping brings no old version back. */
async function removeAll(entries) {
  const [waiting, causes] = [entries.toReversed(), []];
  const bar = el("progress", { max: entries.length, value: 0, "aria-label": "Deleted" });
  const note = el("p.soft");
  const dialog = openDialog("Deleting…", "Stop", [bar, note]);
  try {
    while (waiting.length && dialog.open) {
      bar.value = entries.length - waiting.length;
      setText(note, `${waiting.length.toLocaleString("en")} to go`);
      causes.push(...(await remove(waiting.splice(0, MOST_PER_REQUEST))));
    }
  } catch (error) {
    complain(`Deleting broke off, and some may be left: ${error.message}.`);
    return false;
  } finally {
    dialog.close();
  }
  const left = causes.length + waiting.length;
  const done = `Deleted ${entries.length - left} of ${entries.length}.`;
  if (causes.length) complain(`${done} ${causes.length} refused, the first because ${causes[0]}.`);
  else if (left) complain(`${done} Stopped.`);
  return !left;
}

function described(entries, versions) {
  const markers = entries.filter(({ isMarker }) => isMarker).length;
  const data = entries.filter(({ isMarker }) => !isMarker);
  return listed([
    (data.length || !markers) && sized(data, versions ? "version" : "object"),
    markers && count(markers, "delete marker"),
  ]);
}

const sized = (entries, noun) =>
  `${count(entries.length, noun)} (${bytes(entries.reduce((sum, { size }) => sum + size, 0))})`;
