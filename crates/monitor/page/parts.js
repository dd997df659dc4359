// What all views share: numbers and times in words, signs, cards and links.

import { h } from "./dom.js";

// Each tone has a shape of its own, so that colour is never alone.
const SIGNS = {
  good: ["M8 1a7 7 0 1 0 0 14A7 7 0 0 0 8 1z", "M4.9 8.2l2.1 2.1 4.1-4.4"],
  warn: ["M8 1.4l7 12.8H1z", "M8 6.2v3.4M8 12v.1"],
  bad: ["M5.1 1h5.8L15 5.1v5.8L10.9 15H5.1L1 10.9V5.1z", "M5.6 5.6l4.8 4.8M10.4 5.6l-4.8 4.8"],
  idle: ["M4 2h8a2 2 0 0 1 2 2v8a2 2 0 0 1-2 2H4a2 2 0 0 1-2-2V4a2 2 0 0 1 2-2z", "M5.4 8h5.2"],
};
const SEVERITIES = {
  fault: ["bad", "Fault"],
  "maintenance-demanded": ["warn", "Maintenance demanded"],
  "maintenance-required": ["warn", "Maintenance required"],
  advice: ["idle", "Advice"],
};
const COUNT = new Intl.NumberFormat("en");

export const severity = (word) => SEVERITIES[word];
export const count = (number) => COUNT.format(number);
export const plural = (number, word) => `${count(number)} ${word}${number === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const hex = (number, digits) =>
  `0x${number.toString(16).toUpperCase().padStart(digits, "0")}`;

export function duration(micros) {
  if (micros === null) return "–";
  const [value, unit] =
    micros < 1000 ? [micros, "µs"] : micros < 1e6 ? [micros / 1e3, "ms"] : [micros / 1e6, "s"];
  return `${Number(value.toPrecision(Number.isInteger(value * 4) ? 4 : 3))} ${unit}`;
}

/** In the browser's time zone, with the date unless it is today. */
export function time(text) {
  if (!text) return "–";
  const date = new Date(text);
  const [day, clock] = date.toLocaleString("sv").split(" ");
  return date.toDateString() === new Date().toDateString() ? clock : `${day} ${clock}`;
}

export function sign(tone) {
  const [shape, mark] = SIGNS[tone];
  return h(
    `svg.sign.${tone}`,
    { viewBox: "0 0 16 16", "aria-hidden": true },
    h("path", { d: shape }),
    h("path.mark", { d: mark }),
  );
}

export const badge = (tone, text) => h(`span.badge.${tone}`, sign(tone), h("span", text));
export const empty = (text) => h("p.empty", text);
export const figure = (term, value) => h(".figure", h("span.term", term), h("b", value));

export function card(id, title, aside, ...body) {
  return h("section.card", { id }, h("header", h("h2", title), aside), body);
}

/** A list of terms and their values, without those that have none. */
export function facts(...pairs) {
  return h(
    "dl.facts",
    pairs.filter(([, value]) => value).map(([term, value]) => [h("dt", term), h("dd", value)]),
  );
}

/** A heading that begins with # is that of a column of numbers. */
export function table(headings, rows) {
  const heading = (text) => h(text.startsWith("#") ? "th.number" : "th", text.replace("#", ""));
  return h(".scroll", h("table", h("thead", h("tr", headings.map(heading))), h("tbody", rows)));
}

/** What is chosen stands after the # of the address, so links and the back button work. */
export const choices = () => new URLSearchParams(location.hash.slice(1));

export function link(selector, changes, isCurrent, ...children) {
  const next = choices();
  for (const [key, value] of Object.entries(changes)) {
    if (value === null) next.delete(key);
    else next.set(key, value);
  }
  return h(selector, { href: `#${next}`, "aria-current": isCurrent || undefined }, children);
}
