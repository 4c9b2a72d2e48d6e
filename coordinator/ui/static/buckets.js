// The list of buckets, and making a new one.

import { addressOf } from "./address.js";
import { admin } from "./api.js";
import { byId, el, fill, setText } from "./dom.js";
import { count, sentence } from "./format.js";
import { openDialog } from "./notices.js";
import { createBucket } from "./s3.js";

export function showBuckets(buckets, current) {
  const items = buckets.map((bucket) => {
    const { name, code } = bucket;
    const link = { href: addressOf({ bucket: name }), "aria-current": name === current && "true" };
    const about = el("span.soft", `${code}: ${terms(bucket)}`);
    return el("li", el("a", link, el("b", name), " ", about));
  });
  fill(byId("buckets"), items);
}

export async function askForBucket() {
  const [presets, status] = await Promise.all([admin("GET", "codes"), admin("GET", "status")]);
  const name = el("input", { required: true, autocomplete: "off", spellcheck: "false" });
  const code = el(
    "select",
    el("option", { value: "" }, `The store's default (${status.default_code})`),
    presets.map((each) => el("option", { value: each.name }, `${each.name}: ${terms(each)}`)),
  );
  const refusal = el("p.error", { role: "alert" });
  const fields = [el("label", "Name", name), el("label", "Code", code), refusal];
  const form = el("form.stack", { id: "bucket-form" }, fields);
  const create = el("button.primary", { form: "bucket-form" }, "Create");
  const dialog = openDialog("New bucket", "Cancel", form, create);
  name.focus();
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const bucket = name.value.trim();
    try {
      await createBucket(bucket, code.value);
    } catch (error) {
      setText(refusal, sentence(error.message));
      return;
    }
    dialog.close();
    // The address may name this bucket already, and then would not change.
    history.pushState(null, "", addressOf({ bucket }));
    dispatchEvent(new HashChangeEvent("hashchange"));
  });
}

function terms({ overhead, racks_survived: racks, nodes_survived: nodes, clusters_survived }) {
  const far = clusters_survived === undefined ? "" : `${count(clusters_survived, "cluster")}, `;
  const losses = `${far}${count(racks, "rack")} or ${count(nodes, "node")}`;
  return `${overhead.toFixed(2)}× stored, survives ${losses}`;
}
