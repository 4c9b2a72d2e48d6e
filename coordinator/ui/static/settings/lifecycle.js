// Lifecycle rules: any rule in words, and a form for the usual ones.

import { terms } from "../objects/buckets.js";
import { el, keyName } from "../page/dom.js";
import { bytes, count, listed, sentence, visible } from "../page/format.js";
import { ask, field, numberInput, select, setOptions, textInput } from "../page/forms.js";
import { confirmed } from "../page/notices.js";
import { admin } from "../requests/api.js";
import { all, text, treeOf } from "../requests/xml.js";
import { Rules, changer, state } from "./parts.js";

const MOST_KEPT = 100;

export async function lifecycle({ name }) {
  const rules = new Rules(name, "lifecycle", "LifecycleConfiguration");
  const shown = await rules.shown((rule) => describe(treeOf(rule), conditionsOf(rule)));
  return {
    state: shown ?? state("No rules", "Nothing expires or moves by itself."),
    actions: changer("Add rule", () => askForRule(rules), { "aria-label": "Add lifecycle rule" }),
  };
}

function conditionsOf(rule) {
  const [above, below] = ["GreaterThan", "LessThan"].map((end) => text(rule, `ObjectSize${end}`));
  const tags = all(rule, "Tag").map((tag) => `${text(tag, "Key")}=${text(tag, "Value")}`);
  const others = listed([
    ...tags.map((tag) => `tagged ${visible(tag)}`),
    above && `over ${bytes(Number(above))}`,
    below && `under ${bytes(Number(below))}`,
  ]);
  return { prefix: text(rule, "Prefix"), others, off: text(rule, "Status") !== "Enabled" };
}

function describe([, ...parts], { prefix, others, off }) {
  const keys = prefix ? ["Keys that begin with ", keyName(prefix)] : "All keys";
  const effects = parts.map(([name, ...values]) => effect(name, values)).filter(Boolean);
  return el(
    "div",
    el("p", el("b", keys, others && `, ${others}`), off && [" ", el("span.tag", "disabled")]),
    el("p.soft", effects.map(sentence).join(" ")),
  );
}

function effect(name, values) {
  const of = Object.fromEntries(values.filter(Array.isArray));
  const days = of.Days ?? of.NoncurrentDays ?? of.DaysAfterInitiation;
  const when = of.Date ? `from ${of.Date.slice(0, 10)}` : `after ${count(Number(days), "day")}`;
  const newest = of.NewerNoncurrentVersions;
  const kept = newest ? `, but for the newest ${newest}` : "";
  const markers = of.ExpiredObjectDeleteMarker === "true" && "remove lone delete markers";
  return {
    Expiration: days || of.Date ? `delete objects ${when}` : markers,
    Transition: `move objects to code ${of.StorageClass} ${when}`,
    NoncurrentVersionExpiration: `destroy old versions ${when}${kept}`,
    NoncurrentVersionTransition: `move old versions to code ${of.StorageClass} ${when}${kept}`,
    AbortIncompleteMultipartUpload: `abort unfinished uploads ${when}`,
  }[name];
}

function askForRule(rules) {
  const prefix = textInput();
  const days = (min = 1) => numberInput({ min, placeholder: "days" });
  const [expire, old, abort, move] = [days(), days(), days(), days(0)];
  const keep = numberInput({ max: MOST_KEPT, placeholder: "versions" });
  const code = select([["", "Looking for codes…"]]);
  admin("GET", "bucket-codes").then(
    (offers) => setOptions(code, offers.map((each) => [each.name, `${each.name}: ${terms(each)}`])),
    (error) => setOptions(code, [["", sentence(error.message)]]),
  );
  const given = (input, name) => input.value !== "" && [name, input.valueAsNumber];
  const action = (name, time, ...more) => time && [name, time, ...more];
  const submit = async () => {
    const actions = [
      action("Expiration", given(expire, "Days")),
      action("Transition", given(move, "Days"), ["StorageClass", code.value]),
      action(
        "NoncurrentVersionExpiration",
        given(old, "NoncurrentDays"),
        given(keep, "NewerNoncurrentVersions"),
      ),
      action("AbortIncompleteMultipartUpload", given(abort, "DaysAfterInitiation")),
    ].filter(Boolean);
    if (keep.value && !old.value) throw new Error("say after how many days old versions go");
    if (!actions.length) throw new Error("fill in at least one number of days");
    const rule = ["Rule", ["Filter", ["Prefix", prefix.value]], ["Status", "Enabled"], ...actions];
    const warning = [
      el("div.quoted", describe(rule, { prefix: prefix.value })),
      el("p", "This holds for what is stored already too. What is old enough goes within seconds."),
    ];
    const destroys = expire.value || old.value || abort.value;
    if (destroys && !(await confirmed("Let this rule delete?", warning, "Add rule"))) return false;
    return rules.add(rule);
  };
  const pair = (...fields) => el("div.pair", fields);
  const contents = [
    field("Keys that begin with", prefix, "Leave it empty for the whole bucket."),
    pair(field("Delete objects after", expire), field("Abort unfinished uploads after", abort)),
    pair(field("Destroy old versions after", old), field("But keep the newest", keep)),
    pair(field("Move objects after", move), field("To code", code)),
    el("p.soft", "Times are in days. Leave empty what the rule is not to do."),
  ];
  return ask({ title: "New lifecycle rule", contents, verb: "Add", submit });
}
