// Polls the process, draws what it says, and says so when that is no longer fresh.

import { h, show } from "./dom.js";
import { badge, choices, empty, sign, time } from "./parts.js";
import { rack, remember, slot } from "./rack.js";
import { alarms, headline, identity, services, stations, verdict } from "./station.js";
import { timing } from "./timing.js";

const POLL_MS = 300;
const STALE_MS = 3000;
const TIMEOUT_MS = 10_000;

const byId = (id) => document.getElementById(id);
let live = null;
/** When the last answer came, by both clocks, and when one last showed a new cycle. */
let [answered, answeredAt, advanced] = [performance.now(), null, performance.now()];
let failure = "";
let wake = () => {};

/** Why what is shown cannot be trusted, if so. */
function staleness() {
  const age = performance.now() - answered;
  if (age > STALE_MS) {
    const since = answeredAt ? `since ${time(answeredAt)}, ${Math.round(age / 1000)} s ago` : "yet";
    return `No answer from pnrt ${since}${failure}. Still trying.`;
  }
  return live?.process.mode === "device" && answered - advanced > STALE_MS
    ? "pnrt answers, but its cycle has stopped."
    : "";
}

function draw() {
  const stale = staleness();
  const troubles = live?.process.troubles.map((it) => it.text).join("; also ");
  document.body.classList.toggle("stale", Boolean(stale));
  show(
    byId("stale"),
    stale
      ? [sign("warn"), h("span", h("strong", "These data are stale. "), stale)]
      : troubles && [sign("warn"), h("span", h("strong", "Trouble: "), `${troubles}.`)],
  );
  if (!live) return;
  const { process, chosen } = live;
  const isTap = process.mode === "tap";
  document.title = [
    stale ? "Stale" : !isTap && chosen && verdict(chosen.station)[1],
    isTap ? process.name : chosen?.station.name,
    "pnrt",
  ]
    .filter(Boolean)
    .join(" · ");
  show(
    byId("head"),
    h("span.mode", isTap ? "Tap" : "IO-Device"),
    stale ? badge("warn", "Stale") : badge("good", "Live"),
    live.gsdml &&
      h("a.button", { href: `gsdml?station=${chosen.station.name}`, download: "" }, "Download GSDML"),
  );
  const hasList = isTap || live.stations.length > 1;
  byId("nav").hidden = !hasList;
  if (hasList)
    show(
      byId("stations"),
      stations(live.stations, chosen?.station.name, byId("filter").value.trim().toLowerCase()),
    );
  show(
    byId("main"),
    chosen
      ? [
          headline(chosen, stale),
          rack(chosen),
          slot(chosen),
          h(".pair", timing(chosen.station), alarms(chosen)),
          h(".pair", identity(chosen.station), services(process)),
        ]
      : [
          h(
            "section.card",
            empty(
              "The tap has found no station yet. It learns each one when its connection starts.",
            ),
          ),
          services(process),
        ],
  );
}

async function poll() {
  // Unlike the page's address, this has no user and password in it, which fetch would refuse.
  const url = new URL(`page/live?${choices()}`, location.origin + location.pathname);
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    failure = response.ok ? "" : ` (HTTP ${response.status})`;
    const next = await response.json();
    [answered, answeredAt] = [performance.now(), new Date()];
    if (next.chosen?.cycle !== live?.chosen?.cycle) advanced = answered;
    live = next;
    if (live.chosen) remember(live.chosen, answered);
  } catch {
    // The age of the last answer tells.
    return;
  }
  draw();
}

addEventListener("hashchange", () => wake());
document.addEventListener("visibilitychange", () => wake());
byId("filter").addEventListener("input", draw);
setInterval(() => staleness() && draw(), 500);

// A tab that nobody sees asks for nothing.
for (;;) {
  if (!document.hidden) await poll();
  await new Promise((resolve) => {
    wake = resolve;
    if (!document.hidden) setTimeout(resolve, POLL_MS);
  });
}
