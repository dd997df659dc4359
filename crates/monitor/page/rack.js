// The modules of a station, and the values, telegrams and logbook of the one that is open.

import { h } from "./dom.js";
import {
  badge,
  card,
  count,
  empty,
  facts,
  hex,
  link,
  plural,
  severity,
  table,
  time,
} from "./parts.js";

const TREND_MS = 30_000;
/** Samples further apart than this are not joined. */
const GAP_MS = 3000;
const QUALITIES = { good: ["good", "Good"], uncertain: ["warn", "Uncertain"], bad: ["bad", "Bad"] };
const MATCHES = {
  wrong: ["bad", "Wrong"],
  missing: ["bad", "Missing"],
  locked: ["warn", "Locked"],
  substitute: ["warn", "Substitute"],
  unused: ["idle", "Not in use"],
  unconfirmed: ["warn", "Unconfirmed"],
  ok: ["good", "OK"],
};

/** The recent samples of the values that are on the page. */
let trends = new Map();
const key = (chosen, slot, row) => `${chosen.station.name}/${slot}/${row.subslot}/${row.name}`;

export function remember(chosen, now) {
  const kept = new Map();
  for (const { slot, rows } of [...chosen.fronts, { slot: chosen.slot, ...chosen.values }]) {
    for (const row of rows) {
      const name = key(chosen, slot, row);
      const samples = (trends.get(name) ?? []).filter(([at]) => at > now - TREND_MS);
      const isNumber = ["number", "boolean"].includes(typeof row.value);
      kept.set(name, [...samples, [now, isNumber ? Number(row.value) : null]]);
    }
  }
  trends = kept;
}

function trend(chosen, row) {
  const samples = trends.get(key(chosen, chosen.slot, row)) ?? [];
  const values = samples.map(([, value]) => value).filter((value) => value !== null);
  const isDigital = typeof row.value === "boolean";
  let [low, high] = isDigital ? [0, 1] : [Math.min(...values), Math.max(...values)];
  // Noise in the last digit is no swing from edge to edge.
  const margin = Math.max(0, Math.abs(high) * 1e-3 - (high - low)) / 2;
  [low, high] = [low - margin, high + margin];
  const now = samples.at(-1)?.[0];
  const steps = samples.map(([at, value], index) => {
    if (value === null) return "";
    const [before, last] = samples[index - 1] ?? [at, null];
    const x = (100 - ((now - at) / TREND_MS) * 100).toFixed(1);
    const y = (high > low ? 22 - ((value - low) / (high - low)) * 20 : 12).toFixed(1);
    if (last === null || at - before > GAP_MS) return `M${x} ${y}`;
    return isDigital ? `H${x}V${y}` : `L${x} ${y}`;
  });
  const attributes = { viewBox: "0 0 100 24", preserveAspectRatio: "none", role: "img" };
  const label = values.length
    ? `From ${number(Math.min(...values))} to ${number(Math.max(...values))} in the last 30 s`
    : "No trend";
  return h("svg.trend", attributes, h("title", label), h("path", { d: steps.join("") }));
}

function number(value) {
  if (Number.isInteger(value) && Math.abs(value) < 1e16) return String(value);
  const size = Math.abs(value);
  if (size >= 1e9 || size < 1e-3) return value.toExponential(2);
  return value.toFixed(size >= 1000 ? 1 : size >= 1 ? 2 : 3);
}

function value({ value, unit }) {
  if (value === null) return "–";
  if (typeof value === "boolean") return value ? "On" : "Off";
  if (typeof value === "string") return value;
  return [number(value), unit && h("span.unit", unit === "°" ? unit : ` ${unit}`)];
}

function quality(row) {
  const [tone, word] = QUALITIES[row.quality];
  if (row.remark === "No connection") return badge("idle", row.remark);
  return row.remark
    ? badge(tone === "good" ? "warn" : tone, `${word}: ${row.remark}`)
    : badge(tone, word);
}

function dial(position) {
  const ticks = Array.from({ length: 24 }, (_, index) =>
    h("path.tick", { d: index % 6 ? "M0-43v4" : "M0-43v8", transform: `rotate(${index * 15})` }),
  );
  const hand =
    position.value !== null &&
    h("path.hand", { d: "M0 7V-31", transform: `rotate(${position.value % 360})` });
  return h(
    "svg.dial",
    { viewBox: "-50 -50 100 100", "aria-hidden": true },
    h("circle.face", { r: 48 }),
    ticks,
    h("circle.hub", { r: 4.5 }),
    hand,
  );
}

function lamp(row, index) {
  const state = row.value === null ? "unknown" : row.value ? "on" : "off";
  return h(
    "span.channel",
    h(`span.lamp.${state}`, { role: "img", "aria-label": `${row.name} ${state}` }),
    index + 1,
  );
}

/** Counts without a unit say little, so the rack has the terminal's signal in their place. */
function glance(row) {
  if (row.unit || row.value === null || !row.terminal) return value(row);
  return [row.terminal[0].toFixed(1), h("span.unit", ` ${row.terminal[1]}`)];
}

function front(module, { kind, rows, count: all } = {}) {
  const more = all > rows?.length && h(".more", `+${count(all - rows.length)} more`);
  switch (kind) {
    case "encoder":
      return h(
        ".front.shaft",
        rows[0].unit === "°" && dial(rows[0]),
        h("b", value(rows[0])),
        h("span", value(rows[1])),
      );
    case "digital":
      return h(".front", h(".lamps", rows.map(lamp)), more);
    case "analog":
      return h(
        ".front",
        rows.map((row) => h(".reading", h("span", row.label || row.name), h("b", glance(row)))),
        more,
      );
    default:
      return h(
        ".front.plain",
        module.state === "missing" && module.ident === null
          ? "Empty slot"
          : plural(module.submodules.length, "submodule"),
      );
  }
}

function condition(module, front) {
  const [tone] = MATCHES[module.state];
  if (tone === "good" && !module.severity && front?.invalid) return ["warn", "Bad data"];
  if (tone === "good" && !module.severity && front?.rows.some((it) => it.quality === "uncertain"))
    return QUALITIES.uncertain;
  if (tone === "bad" || !module.severity) return MATCHES[module.state];
  const [worst, word] = severity(module.severity);
  return [worst, word.split(" ")[0]];
}

export function rack(chosen) {
  const fronts = new Map(chosen.fronts.map((it) => [it.slot, it]));
  const modules = chosen.station.modules.map((module) => {
    const [tone, word] = condition(module, fronts.get(module.slot));
    return link(
      `a.module.${tone}`,
      { station: chosen.station.name, slot: module.slot, from: null },
      module.slot === chosen.slot,
      h("span.slot", `Slot ${module.slot}`),
      h("strong", { title: module.label }, module.label || "–"),
      front(module, fronts.get(module.slot)),
      badge(tone, word),
    );
  });
  const body = modules.length ? h(".rail", modules) : empty("No modules are known.");
  return card("rack", "Rack", h("span.aside", plural(modules.length, "module")), body);
}

function encoder(chosen) {
  const [position, velocity, state] = chosen.values.rows;
  const gauge = (row) =>
    h(".gauge", h("span.term", row.name), h("b", value(row)), trend(chosen, row));
  return h(
    ".encoder",
    position.unit === "°" && dial(position),
    h(
      ".gauges",
      gauge(position),
      gauge(velocity),
      h(".gauge", h("span.term", "State"), h("strong", value(state))),
      h(".gauge", h("span.term", "Quality"), quality(position)),
    ),
  );
}

function channels(chosen) {
  const { rows, from, step, count: all } = chosen.values;
  const hasTerminals = rows.some((row) => row.terminal);
  const hasSubslots = rows.some((row) => row.subslot !== rows[0].subslot);
  const line = (row) =>
    h(
      "tr",
      h(
        "td",
        hasSubslots && h("span.muted", `${row.subslot} / `),
        row.name,
        row.label && h("span.muted", ` ${row.label}`),
      ),
      h("td.number.value", value(row)),
      hasTerminals &&
        h(
          "td.number.muted",
          row.terminal ? `${row.terminal[0].toFixed(2)} ${row.terminal[1]}` : "–",
        ),
      h("td", quality(row)),
      h("td.wide", trend(chosen, row)),
    );
  const page = (text, to) =>
    to >= 0 && to < all ? link("a.button", { from: to }, false, text) : h("span.button.off", text);
  return [
    table(
      ["Name", "#Value", ...(hasTerminals ? ["#Signal"] : []), "Quality", "Last 30 s"],
      rows.map(line),
    ),
    all > step &&
      h(
        ".pager",
        page("Previous", from - step),
        `${count(from + 1)}–${count(from + rows.length)} of ${count(all)}`,
        page("Next", from + step),
      ),
  ];
}

function logbook(entries) {
  const line = (entry) =>
    h(
      "tr",
      h(
        "td",
        badge(
          entry.active ? (entry.warning ? "warn" : "bad") : "idle",
          `${entry.warning ? "Warning" : "Fault"}: ${entry.text}`,
        ),
      ),
      [entry.came, entry.went, entry.acknowledged].map((at) => h("td.time", time(at))),
    );
  return h(
    "div",
    { id: "logbook" },
    h("h3", "Logbook"),
    entries.length
      ? table(["Entry", "Came", "Went", "Acknowledged"], entries.map(line))
      : empty("No faults or warnings so far."),
  );
}

function differences(module) {
  const found = ({ ident }) => (ident === null ? "" : `, found ${hex(ident, 8)}`);
  const line = (name, it) => [
    name,
    badge(MATCHES[it.state][0], `${it.state}: expected ${hex(it.expected_ident, 8)}${found(it)}`),
  ];
  const odd = module.submodules.filter((it) => !["ok", "unconfirmed", "unused"].includes(it.state));
  const isOther = module.expected_ident !== module.ident;
  return (
    odd.length > 0 &&
    facts(
      ...(isOther ? [line("Module", module)] : odd.map((it) => line(`Subslot ${it.subslot}`, it))),
    )
  );
}

function submodules(module) {
  const line = (it) =>
    h(
      "tr",
      h("td", it.subslot < 0x8000 ? it.subslot : hex(it.subslot, 4)),
      h("td", it.name),
      h("td", badge(...MATCHES[it.state])),
    );
  return table(["Subslot", "Submodule", "State"], module.submodules.map(line));
}

function telegram(it) {
  // A byte of single channels is shown in binary, with bit 0 at its right.
  const binary = (digits) => parseInt(digits, 16).toString(2).padStart(8, "0");
  const byte = (digits, place, channels) =>
    channels
      ? h("span.byte.bits", h("small", `${place}: ${channels}`), binary(digits))
      : h("span.byte", h("small", place), digits.toUpperCase());
  const signal = ({ name, type, offset, bytes, channels, value }) =>
    h(
      ".signal",
      { title: `${name}: ${type} at byte ${offset}` },
      h(
        ".bytes",
        bytes.match(/../g)?.map((it, at) => byte(it, offset + at, channels[at])),
      ),
      h("span.name", name),
      h("span.decoded", value ?? type),
    );
  const status = (name, word) =>
    word && badge({ unseen: "idle", uncertain: "warn" }[word] ?? word, `${name} ${word}`);
  return h(
    `.telegram.${it.valid ? "valid" : "invalid"}`,
    h(
      "header",
      h("h3", it.input ? "Input, to the controller" : "Output, from the controller"),
      h(
        "span.statuses",
        status("IOPS", it.provider) ?? badge("idle", "Not exchanged"),
        status("IOCS", it.consumer),
      ),
    ),
    h(".signals", it.signals.map(signal)),
  );
}

export function slot(chosen) {
  const module = chosen.station.modules.find((it) => it.slot === chosen.slot);
  if (!module) return null;
  const isEncoder =
    chosen.fronts.some((it) => it.slot === chosen.slot && it.kind === "encoder") &&
    chosen.values.rows[0].name === "Position";
  const values = isEncoder
    ? encoder(chosen)
    : chosen.values.count
      ? channels(chosen)
      : submodules(module);
  const names = [...new Set(chosen.telegrams.map((it) => it.name))];
  return h(
    ".pair",
    card(
      "values",
      `Slot ${module.slot} · ${module.label || "empty"}`,
      module.name !== module.label && h("span.aside", module.name),
      differences(module),
      values,
      chosen.logbook && logbook(chosen.logbook),
    ),
    card(
      "telegrams",
      "Telegram",
      h("span.aside", names.join(", ")),
      h(
        ".scroll.tall",
        chosen.telegrams.length
          ? chosen.telegrams.map(telegram)
          : empty("This module has no cyclic data."),
      ),
    ),
  );
}
