// The start: signing in, and showing the view that the address names.

import { damagedPage } from "./damaged.js";
import { keysPage } from "./keys.js";
import { Overview } from "./map/overview.js";
import { objectsPage } from "./objects/browser.js";
import { VIEWS, currentPlace } from "./page/address.js";
import { byId, setText } from "./page/dom.js";
import { sentence } from "./page/format.js";
import { load } from "./page/loader.js";
import { adoptLink, forgetToken, keepToken, token } from "./page/session.js";
import { setUpTheme } from "./page/theme.js";
import { admin } from "./requests/api.js";

const WRONG_TOKEN = "That is not this store's token.";
const PAGES = {
  objects: { area: byId("contents"), make: objectsPage },
  keys: { area: byId("keys-view"), make: keysPage },
  damaged: { area: byId("damaged-view"), make: damagedPage },
};
const overview = new Overview(() => askForToken(WRONG_TOKEN));

function show() {
  const signedIn = Boolean(token());
  const place = currentPlace();
  byId("sign-in").hidden = signedIn;
  byId("tabs").hidden = byId("sign-out").hidden = !signedIn;
  for (const view of VIEWS) {
    const current = view === place.view;
    byId(`${view}-view`).hidden = !(signedIn && current);
    byId(`${view}-tab`).ariaCurrent = current ? "page" : null;
  }
  const page = PAGES[place.view];
  if (signedIn && !page) overview.start();
  else overview.stop();
  if (!signedIn) byId("token").focus();
  else if (page) load(page.area, () => page.make(place)).catch(() => askForToken(WRONG_TOKEN));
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
