// Light or dark: the system's choice until the user makes one.

import { byId } from "./dom.js";

const ITEM = "rackstore-theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

export function setUpTheme() {
  byId("theme").addEventListener("click", () => {
    localStorage.setItem(ITEM, isDark() ? "light" : "dark");
    apply();
  });
  systemIsDark.addEventListener("change", apply);
  apply();
}

function isDark() {
  const chosen = localStorage.getItem(ITEM);
  return chosen ? chosen === "dark" : systemIsDark.matches;
}

function apply() {
  document.documentElement.style.colorScheme = isDark() ? "dark" : "light";
  byId("theme").textContent = isDark() ? "Light theme" : "Dark theme";
}
