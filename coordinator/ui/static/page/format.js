// Numbers and names as people read them.

const UNITS = ["B", "kB", "MB", "GB", "TB", "PB", "EB"];
const INVISIBLE = /[\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\ufeff]/gu;
const LONGEST_NAME = 160;
const AND = new Intl.ListFormat("en-GB");

export function bytes(size) {
  let unit = 0;
  for (; size >= 999.5 && unit < UNITS.length - 1; unit++) size /= 1000;
  return `${size.toFixed(unit && size < 99.95 ? 1 : 0)} ${UNITS[unit]}`;
}

export const rate = (bytesPerSecond) => `${bytes(bytesPerSecond)}/s`;

export const count = (number, noun) =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** "a, b and c", of those that are not false, 0 or empty. */
export const listed = (parts) => AND.format(parts.filter(Boolean));

export const percent = (part, whole) => `${whole ? Math.floor((100 * part) / whole) : 0}%`;

export const ratio = (part, whole) => (whole ? (part / whole).toFixed(2) : "–");

export const moment = (date) =>
  date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });

export function duration(seconds) {
  if (seconds < 100) return `${seconds.toFixed(1)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** The server's messages begin in lower case and have no full stop. */
export const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;

/** Without its middle, if it is very long. */
export function shortened(name) {
  const characters = [...name];
  if (characters.length <= LONGEST_NAME) return name;
  const half = LONGEST_NAME / 2;
  return [...characters.slice(0, half), "…", ...characters.slice(-half)].join("");
}

/** A key with the characters spelled out that would hide or reorder part of it. */
export function visible(key) {
  const hex = (character) => character.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0");
  return key.replace(INVISIBLE, (character) => `‹U+${hex(character)}›`);
}
