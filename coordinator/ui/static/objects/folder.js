// One folder of a bucket: its objects or their versions, and what can be done with them.

import { addressOf, currentPlace, folderOf, goTo, refresh } from "../page/address.js";
import { button, el, keyName, setText } from "../page/dom.js";
import { bytes, moment, visible } from "../page/format.js";
import { ask, field, textInput } from "../page/forms.js";
import { reporting } from "../page/notices.js";
import { pagedTable } from "../page/paging.js";
import { list, makeFolder } from "../requests/objects.js";
import { askToDelete } from "./deletion.js";
import { enqueue } from "./uploads.js";
import { quickActions, standing } from "./versions.js";

/** What the prefix has after its last slash is what is searched for. */
export async function folderPage({ bucket, prefix, tab }) {
  const [folder, versions] = [folderOf(prefix), tab === "versions"];
  const sought = prefix.slice(folder.length);
  const page = await list(bucket, prefix, { versions });
  if (!versions) page.entries = page.entries.filter(({ key, size }) => key !== folder || size);

  const selection = new Selection((entries) => askToDelete(entries, versions).then(refreshIf));
  const rowOf = (entry) => [selection.boxFor(entry), ...cellsOf(entry, folder, tab)];
  const headings = [selection.all, "Name", "Size", "Modified", el("span.unseen", "Actions")];
  const nothing = sought
    ? ["No key here begins with ", keyName(sought), "."]
    : "Nothing here yet. Upload files, or drop them here.";

  const send = (files) => enqueue(bucket, folder, [...files], () => refreshFolderOf(bucket));
  const picker = el("input", { type: "file", multiple: true, hidden: true });
  picker.addEventListener("change", () => {
    send(picker.files);
    picker.value = "";
  });
  const actions = el(
    "div.actions",
    selection.deleter,
    button("", "New folder", reporting(() => askForFolder(bucket, folder))),
    button(".primary", "Upload files", () => picker.click()),
    picker,
  );
  const find = (text) => goTo({ bucket, prefix: folder + text, tab });
  const area = el(
    "div.folder",
    el("div.row.toolbar", search(sought, find), actions),
    page.entries.length ? pagedTable("listing", headings, page, rowOf) : el("p.empty", nothing),
  );
  area.addEventListener("change", () => selection.show());
  acceptDrops(area, send);
  return area;
}

class Selection {
  all = el("input", { type: "checkbox", "aria-label": "Select all that are shown" });
  deleter;
  #entries = new Map();

  constructor(onDelete) {
    const act = reporting(() => onDelete(this.#chosen()));
    this.deleter = button(".risky", "Delete", act, { hidden: true });
    this.all.addEventListener("change", () => {
      for (const box of this.#entries.keys()) box.checked = this.all.checked;
    });
  }

  boxFor(entry) {
    const name = [visible(entry.key), entry.version].filter(Boolean).join(", version ");
    const box = el("input", { type: "checkbox", "aria-label": `Select ${name}` });
    this.#entries.set(box, entry);
    return box;
  }

  show() {
    const { length } = this.#chosen();
    this.all.checked = length === this.#entries.size;
    this.all.indeterminate = length > 0 && !this.all.checked;
    this.deleter.hidden = !length;
    setText(this.deleter, `Delete ${length.toLocaleString("en")} selected`);
  }

  #chosen() {
    return [...this.#entries].filter(([box]) => box.checked).map(([, entry]) => entry);
  }
}

function cellsOf(entry, folder, tab) {
  const { bucket, key, version, isFolder, isMarker } = entry;
  const name = keyName(key.slice(folder.length) || key);
  if (isFolder) {
    return [el("a.in-folder", { href: addressOf({ bucket, prefix: key, tab }) }, name), "", "", ""];
  }
  const link = el("a", { href: addressOf({ bucket, key, version, tab }) }, name);
  return [
    [link, version && [" ", standing(entry)]],
    isMarker ? "" : bytes(entry.size),
    moment(entry.modified),
    quickActions(entry),
  ];
}

function search(sought, onSearch) {
  const label = "Search by prefix";
  const box = textInput({ type: "search", value: sought, placeholder: label, "aria-label": label });
  box.setSelectionRange(sought.length, sought.length);
  const form = el("form.search", { role: "search" }, box, el("button", "Search"));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    onSearch(box.value);
  });
  box.addEventListener("input", () => sought && !box.value && onSearch(""));
  return form;
}

async function askForFolder(bucket, parent) {
  const name = textInput({ required: true });
  const key = () => `${parent}${name.value.replace(/\/$/, "")}/`;
  const submit = () =>
    makeFolder({ bucket, key: key() }).catch((error) => {
      throw error.status === 412 ? new Error("there is a folder of that name") : error;
    });
  if (await ask({ title: "New folder", contents: field("Name", name), verb: "Create", submit })) {
    goTo({ bucket, prefix: key() });
  }
}

const refreshIf = (changed) => changed && refresh();

function refreshFolderOf(bucket) {
  const place = currentPlace();
  refreshIf(place.view === "objects" && place.bucket === bucket);
}

function acceptDrops(area, send) {
  area.addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    area.classList.add("dropping");
  });
  area.addEventListener("dragleave", () => area.classList.remove("dropping"));
  const drop = async (event) => {
    event.preventDefault();
    area.classList.remove("dropping");
    if ([...event.dataTransfer.items].some((item) => item.webkitGetAsEntry()?.isDirectory)) {
      throw new Error("only files can be dropped; for a folder use rackstore put -r");
    }
    send(event.dataTransfer.files);
  };
  area.addEventListener("drop", reporting(drop));
}
