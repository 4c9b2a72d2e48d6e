// A link with which anyone can read one object for a while.

import { el, keyName } from "../page/dom.js";
import { moment } from "../page/format.js";
import { ask, checkbox, field, handOver, select } from "../page/forms.js";
import { linkTo } from "../requests/objects.js";

const HOUR = 3600;
const DAY = 24 * HOUR;
const LIFETIMES = [[HOUR, "1 hour"], [DAY, "1 day"], [7 * DAY, "7 days"]];

export async function askToShare(object) {
  const lifetime = select(LIFETIMES, DAY);
  const asFile = checkbox("Have browsers save it as a file");
  const what = object.version ? "this version of " : "whatever is stored as ";
  const contents = [
    el("p", `Anyone with the link can read ${what}`, keyName(object.key), "."),
    field("Lasts for", lifetime, "A link cannot be revoked."),
    asFile,
  ];
  let link;
  const submit = async () => {
    const terms = { seconds: Number(lifetime.value), download: asFile.control.checked };
    link = await linkTo(object, terms);
  };
  if (!(await ask({ title: "Share", contents, verb: "Make link", submit }))) return;
  const ends = `It works until ${moment(new Date(link.expires * 1000))}, at this address only.`;
  await handOver("Shared link", "Link", location.origin + link.url, ends);
}
