// The origins whose pages may send requests to the bucket.

import { el } from "../page/dom.js";
import { ask, checkboxes, field, textInput, ticked } from "../page/forms.js";
import { all } from "../requests/xml.js";
import { Rules, changer, state } from "./parts.js";

const METHODS = ["GET", "HEAD", "PUT", "POST", "DELETE"];

export async function cors({ name }) {
  const rules = new Rules(name, "cors", "CORSConfiguration");
  return {
    state: (await rules.shown(describe)) ?? state("No rules", "Other sites' pages cannot use it."),
    actions: changer("Add rule", () => askForRule(rules), { "aria-label": "Add CORS rule" }),
  };
}

function describe(rule) {
  const values = (name) => all(rule, name).map((each) => each.textContent).join(", ");
  const [headers, exposed] = [values("AllowedHeader"), values("ExposeHeader")];
  const sends = headers && (headers === "*" ? ", with any headers" : `, with ${headers}`);
  const note = `May send ${values("AllowedMethod")}${sends}${exposed && `, and read ${exposed}`}.`;
  return el("div", state(values("AllowedOrigin"), note));
}

function askForRule(rules) {
  const origins = textInput({ required: true, placeholder: "https://app.example" });
  const methods = checkboxes("Methods", METHODS, ["GET", "HEAD"]);
  const submit = () => {
    if (!ticked(methods).length) throw new Error("choose at least one method");
    // A browser names an origin without the slash that its address bar shows.
    const named = origins.value.split(/[\s,]+/).filter(Boolean).map((o) => o.replace(/\/$/, ""));
    return rules.add([
      "CORSRule",
      ...named.map((origin) => ["AllowedOrigin", origin]),
      ...ticked(methods).map((method) => ["AllowedMethod", method]),
      ["AllowedHeader", "*"],
      ["ExposeHeader", "ETag"],
    ]);
  };
  const hint = "With commas between them. Each may have one *. A rule grants no access by itself.";
  const contents = [field("Origins", origins, hint), methods];
  return ask({ title: "New CORS rule", contents, verb: "Add", submit });
}
