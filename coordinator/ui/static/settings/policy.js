// The bucket's policy: as JSON, and the one statement that `rackstore bucket --public` keeps.

import { el } from "../page/dom.js";
import { ask, field, textInput } from "../page/forms.js";
import { confirmed } from "../page/notices.js";
import { set, setting } from "../requests/buckets.js";
import { text } from "../requests/xml.js";
import { changer, state } from "./parts.js";

const PUBLIC_SID = "RackstorePublicRead";
const VERSION = "2012-10-17";

export async function policy({ name }) {
  const stored = await policyOf(name);
  // A policy can deny this, though never the reading or changing of itself.
  const status = await setting(name, "policyStatus").catch(() => null);
  const isPublic = text(status?.responseXML, "IsPublic") === "true";
  const words = isPublic
    ? state("Public", "It allows something to anyone, with no credentials.")
    : state("Set", "It allows or denies requests, on top of what access keys allow.");
  const remove = async () => {
    const effect = "What it allows ends, and so does what it denies. No copy of it is kept.";
    const agreed = await confirmed("Remove the policy?", el("p", effect), "Remove");
    return agreed && set(name, "policy", null);
  };
  return {
    state: stored
      ? [words, el("details", el("summary", "As JSON"), el("pre.code", readable(stored)))]
      : state("None", "The bucket is private: only access keys and links open it."),
    actions: [
      changer("Make public", () => askToPublish(name)),
      changer("Edit", () => askForPolicy(name, stored), { "aria-label": "Edit policy" }),
      stored && changer("Remove", remove, { "aria-label": "Remove policy" }),
    ],
  };
}

const policyOf = async (bucket) => (await setting(bucket, "policy"))?.responseText;

function readable(policy) {
  try {
    return policy.includes("\n") ? policy : JSON.stringify(JSON.parse(policy), null, 2);
  } catch {
    return policy;
  }
}

function askForPolicy(bucket, stored) {
  const attributes = { rows: 16, required: true, spellcheck: "false" };
  const box = el("textarea.code", attributes, stored && readable(stored));
  const hint = `A bucket policy as in S3. Objects are arn:aws:s3:::${bucket}/KEY.`;
  const submit = () => set(bucket, "policy", box.value);
  return ask({ title: "Policy", contents: field("JSON", box, hint), verb: "Save", submit });
}

function askToPublish(bucket) {
  const prefix = textInput();
  const submit = async () => {
    const old = JSON.parse((await policyOf(bucket)) ?? `{"Version": "${VERSION}"}`);
    const literal = prefix.value.replace(/[*?$]/g, (sign) => `\${${sign}}`);
    if (literal !== prefix.value && old.Version !== VERSION) {
      throw new Error(`a prefix with *, ? or $ needs a policy of Version ${VERSION}`);
    }
    const statements = [old.Statement ?? []].flat();
    const before = statements.filter(({ Sid }) => Sid === PUBLIC_SID).flatMap((s) => s.Resource);
    const grant = {
      Sid: PUBLIC_SID,
      Effect: "Allow",
      Principal: "*",
      Action: "s3:GetObject",
      Resource: [...new Set([...before, `arn:aws:s3:::${bucket}/${literal}*`])].sort(),
    };
    const others = statements.filter(({ Sid }) => Sid !== PUBLIC_SID);
    return set(bucket, "policy", JSON.stringify({ ...old, Statement: [...others, grant] }));
  };
  const contents = [
    el("p", "Anyone who reaches the store can then read these objects, but not list them."),
    field("Keys that begin with", prefix, "Leave it empty for the whole bucket."),
  ];
  return ask({ title: "Make public", contents, verb: "Let anyone read", danger: true, submit });
}
