// The queue of uploads: one at a time, each with its progress. They go on in other views.

import { button, byId, el, keyName, setText } from "../page/dom.js";
import { bytes, sentence, visible } from "../page/format.js";
import { announce, confirmed } from "../page/notices.js";
import { versioningOf } from "../requests/buckets.js";
import { exists, upload } from "../requests/objects.js";

const FATES = {
  Enabled: "It would be kept as an old version.",
  Suspended: "A version that was stored while versioning was off would be lost.",
};

let queue = Promise.resolve();
let unfinished = 0;

addEventListener("beforeunload", (event) => unfinished && event.preventDefault());

/** `onDone` is called after the last of these files, if any of them was stored. */
export function enqueue(bucket, prefix, files, onDone) {
  let stored = false;
  for (const file of files) {
    const entry = new Upload(bucket, prefix + file.name, file);
    unfinished++;
    queue = queue.then(async () => {
      if (await entry.run()) stored = true;
      unfinished--;
    });
  }
  queue.then(() => stored && onDone());
}

class Upload {
  #object;
  #file;
  #cancel = new AbortController();
  #progress;
  #note = el("span.soft", "Waiting");
  #button = button(".small", "Cancel", () => this.#dismiss());
  #row;

  constructor(bucket, key, file) {
    [this.#object, this.#file] = [{ bucket, key }, file];
    const name = visible(key);
    this.#progress = el("progress", { max: file.size || 1, value: 0, "aria-label": name });
    this.#row = el("div.upload", keyName(key), this.#progress, this.#note, this.#button);
    byId("uploads").append(this.#row);
    byId("uploads").hidden = false;
  }

  /** True if it was stored. */
  async run() {
    const { signal } = this.#cancel;
    try {
      const wanted = !signal.aborted && (await this.#mayWrite());
      if (wanted) {
        await upload(this.#object, this.#file, (sent) => this.#advance(sent), signal);
        announce(["Uploaded ", keyName(this.#object.key), "."]);
      }
      this.#dismiss();
      return wanted;
    } catch (error) {
      this.#progress.hidden = true;
      this.#note.className = "error";
      this.#note.role = "alert";
      setText(this.#note, `Upload failed. ${sentence(error.message)}`);
      setText(this.#button, "Dismiss");
      return false;
    }
  }

  async #mayWrite() {
    const { bucket, key } = this.#object;
    if (!(await exists(this.#object))) return true;
    const versioning = await versioningOf(bucket);
    const fate = FATES[versioning] ?? "It would be lost.";
    const explanation = el("p", `Bucket ${bucket} already has `, keyName(key), `. ${fate}`);
    return confirmed("Replace this object?", explanation, "Replace", versioning !== "Enabled");
  }

  #advance(sent) {
    const { size } = this.#file;
    this.#progress.value = sent;
    setText(this.#note, sent < size ? `${bytes(sent)} of ${bytes(size)}` : "Storing");
  }

  #dismiss() {
    this.#cancel.abort();
    this.#row.remove();
    byId("uploads").hidden = !byId("uploads").childElementCount;
  }
}
