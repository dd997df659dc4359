// How steady the cycle is: a device's histograms, or what a tap has measured.

import { h } from "./dom.js";
import { card, choices, count, duration, empty, figure, link, table } from "./parts.js";

const HISTOGRAMS = {
  lateness: ["Send", "How long after its deadline each cycle began to send."],
  receive_jitter: ["Receive", "How far the controller's frames were off their cycle."],
  wake_latency: ["Wake-up", "How much later than asked the cyclic thread woke."],
  cycle_work: ["Work", "From waking until the frames were ready."],
};
const [LEFT, WIDTH, TOP, BASE] = [38, 520, 8, 128];

/** Both axes are logarithmic, so that one late cycle shows beside a million punctual ones. */
function histogram({ buckets, count: all }) {
  const beyond = all - buckets.reduce((sum, [, cycles]) => sum + cycles, 0);
  const bars = [...buckets, [null, beyond]];
  const decades = Math.max(
    1,
    Math.ceil(Math.log10(Math.max(...bars.map(([, cycles]) => cycles), 1))),
  );
  const y = (cycles) => BASE - ((Math.log10(cycles) + 0.4) / (decades + 0.4)) * (BASE - TOP);
  const step = (WIDTH - LEFT) / bars.length;
  const x = (micros) => LEFT + (Math.log2(micros / buckets[0][0]) + 1) * step;
  const short = new Intl.NumberFormat("en", { notation: "compact" });
  const levels = Array.from({ length: decades + 1 }, (_, power) => 10 ** power).filter(
    (_, power) => power % Math.ceil(decades / 5) === 0,
  );
  const range = (index) => (bars[index][0] ? `below ${duration(bars[index][0])}` : "beyond");
  return h(
    "svg.histogram",
    { viewBox: `0 0 ${WIDTH} 150`, role: "img", "aria-label": "Histogram of the durations" },
    levels.map((cycles) => [
      h("path.grid", { d: `M${LEFT} ${y(cycles)}H${WIDTH}` }),
      h("text.level", { x: LEFT - 7, y: y(cycles) + 4 }, short.format(cycles)),
    ]),
    h("path.axis", { d: `M${LEFT} ${BASE}H${WIDTH}` }),
    [1, 10, 100, 1e3, 1e4, 1e5].map((micros) => [
      h("path.axis", { d: `M${x(micros)} ${BASE}v4` }),
      h("text", { x: x(micros), y: BASE + 18 }, duration(micros)),
    ]),
    bars.map(
      ([, cycles], index) =>
        cycles > 0 &&
        h(
          "rect",
          {
            x: LEFT + index * step + 1.5,
            width: step - 3,
            y: y(cycles),
            height: BASE - y(cycles),
            rx: 2,
          },
          h("title", `${count(cycles)} ${range(index)}`),
        ),
    ),
  );
}

function own(timing) {
  const wanted = choices().get("timing");
  const chosen = Object.hasOwn(HISTOGRAMS, wanted) ? wanted : "lateness";
  const tabs = Object.entries(HISTOGRAMS).map(([key, [name]]) =>
    link("a", { timing: key }, key === chosen, name),
  );
  const it = timing[chosen];
  return card(
    "timing",
    "Jitter",
    h("span.tabs", tabs),
    h("p.note", HISTOGRAMS[chosen][1]),
    it.count ? histogram(it) : empty("Nothing has been measured yet."),
    h(
      ".figures",
      figure("Median", duration(it.median_us)),
      figure("99 %", duration(it.p99_us)),
      figure("Worst", duration(it.max_us)),
      figure("Frames sent", count(timing.frames_sent)),
      figure("Skipped", count(timing.frames_skipped)),
      figure("Not received", count(timing.frames_missed)),
    ),
  );
}

function observed({ timing, links }) {
  const line = (name, it) =>
    h(
      "tr",
      h("td", name),
      [
        count(it.frames),
        count(it.frames_missed),
        ...[it.cycle_us, it.jitter_us, it.max_us].map(duration),
      ].map((text) => h("td.number", text)),
    );
  const one = (it) => [
    h("p.note", `With the controller ${it.controller_mac}:`),
    table(
      ["Frames", "#Seen", "#Missed", "#Cycle", "#Jitter", "#Longest"],
      [line("Input", it.input), line("Output", it.output)],
    ),
  ];
  return card(
    "timing",
    "Jitter",
    null,
    h("p.note", "How far the station's frames were off their cycle when they reached the tap."),
    timing.receive_jitter.count > 0 && histogram(timing.receive_jitter),
    links.length ? links.map(one) : empty("No cyclic frames have been seen."),
  );
}

export const timing = (station) =>
  station.timing.lateness ? own(station.timing) : observed(station);
