// The token. It lasts as long as the tab, and is never a cookie: no request carries it unasked.

const ITEM = "rackstore-token";
const LINK = "#token=";

export const token = () => sessionStorage.getItem(ITEM);
export const keepToken = (text) => sessionStorage.setItem(ITEM, text.trim());
export const forgetToken = () => sessionStorage.removeItem(ITEM);

/** Move the token of a sign-in link out of the address bar. */
export function adoptLink() {
  if (!location.hash.startsWith(LINK)) return;
  keepToken(new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token"));
  history.replaceState(null, "", location.pathname);
}
