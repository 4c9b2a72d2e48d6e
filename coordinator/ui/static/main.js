// The start: signing in, and showing the view that the address names.

import { currentPlace } from "./address.js";
import { admin } from "./api.js";
import { showObjects } from "./browser.js";
import { byId, setText } from "./dom.js";
import { sentence } from "./format.js";
import { Overview } from "./overview.js";
import { adoptLink, forgetToken, keepToken, token } from "./session.js";
import { setUpTheme } from "./theme.js";

const WRONG_TOKEN = "That is not this store's token.";
const overview = new Overview(() => askForToken(WRONG_TOKEN));

function show() {
  const signedIn = Boolean(token());
  const place = currentPlace();
  byId("sign-in").hidden = signedIn;
  byId("tabs").hidden = byId("sign-out").hidden = !signedIn;
  for (const [view, current] of [["map", !place], ["objects", Boolean(place)]]) {
    byId(`${view}-view`).hidden = !(signedIn && current);
    byId(`${view}-tab`).ariaCurrent = current ? "page" : null;
  }
  if (signedIn && !place) overview.start();
  else overview.stop();
  if (!signedIn) byId("token").focus();
  else if (place) showObjects(place, () => askForToken(WRONG_TOKEN));
}

function askForToken(reason) {
  forgetToken();
  setText(byId("refusal"), reason);
  show();
}

async function signIn(event) {
  event.preventDefault();
  keepToken(byId("token").value);
  try {
    await admin("GET", "jobs");
  } catch (error) {
    askForToken(error.status === 401 ? WRONG_TOKEN : sentence(error.message));
    return;
  }
  byId("sign-in").reset();
  setText(byId("refusal"), "");
  show();
}

function arrive() {
  adoptLink();
  show();
}

byId("sign-in").addEventListener("submit", signIn);
byId("sign-out").addEventListener("click", () => {
  forgetToken();
  location.replace(location.pathname);
});
addEventListener("hashchange", arrive);
setUpTheme();
arrive();
