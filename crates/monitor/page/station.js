// How a station stands, what has happened to it, and who it is.

import { h } from "./dom.js";
import {
  badge,
  capital,
  card,
  count,
  duration,
  empty,
  facts,
  figure,
  hex,
  link,
  plural,
  severity,
  sign,
  time,
} from "./parts.js";

const STATES = {
  running: ["good", "Connected"],
  stopped: ["warn", "Connected, outputs invalid"],
  starting: ["warn", "Connecting"],
  disconnected: ["bad", "Not connected"],
};

/** The tone and the words for a station. */
export function verdict({ state, severity: worst, differences, layout_unconfirmed }) {
  if (state !== "running") return STATES[state];
  if (worst === "fault") return ["warn", "Connected, with a fault"];
  if (layout_unconfirmed) return ["warn", "Connected, layout not confirmed"];
  if (differences) return ["warn", "Connected, modules differ"];
  return worst && worst !== "advice" ? ["warn", "Connected, needs maintenance"] : STATES.running;
}

export function stations(all, chosen, filter) {
  const line = (it) => {
    const [tone, words] = verdict(it);
    return link(
      "a.station",
      { station: it.name, slot: null, from: null },
      it.name === chosen,
      sign(tone),
      h("span", h("strong", it.name), h("small", words)),
    );
  };
  const connected = all.filter((it) => ["running", "stopped"].includes(it.state)).length;
  return [
    h("p.note", `${count(connected)} of ${plural(all.length, "station")} connected`),
    h(".list", all.filter((it) => it.name.toLowerCase().includes(filter)).map(line)),
  ];
}

export function headline({ station, findings }, isStale) {
  const [tone, words] = isStale ? ["idle", "Unknown"] : verdict(station);
  const cycles = station.connections.map((it) => it.cycle_us).filter(Boolean);
  return h(
    `section.headline.${tone}`,
    { id: "headline" },
    sign(tone),
    h(
      ".words",
      h("span.term", station.name),
      h("h1", words),
      h("p", isStale ? `Last known: ${station.reason}.` : `${capital(station.reason)}.`),
    ),
    h(
      ".figures",
      figure("Cycle", duration(cycles.length ? Math.min(...cycles) : null)),
      figure("Alarms", count(findings)),
      figure("Aborts", count(station.abort_count)),
    ),
  );
}

function event(it) {
  const repeats = it.count > 1 && h("span.muted", ` (${count(it.count)} times)`);
  return h(
    "li",
    h("time", time(it.time)),
    it.warning ? sign("warn") : h("span.sign"),
    h("span", it.text, repeats),
  );
}

export function alarms({ station, findings }) {
  const finding = (it) => {
    const [tone, word] = severity(it.severity);
    return h(
      "li",
      sign(tone),
      h(
        "span",
        h("strong", `${it.source}: ${it.text}`),
        h("small", `${word} in slot ${it.slot}. ${it.help}`),
      ),
    );
  };
  const hidden = findings - station.diagnosis.length;
  const events = [
    ...station.events,
    ...station.aborts.filter(
      (it) => !station.events.some((other) => other.time === it.time || other.text === it.text),
    ),
  ];
  return card(
    "alarms",
    "Alarms",
    findings
      ? h("span.aside", `${count(findings)} standing`)
      : station.unknown_fault
        ? badge("warn", "A fault of unknown cause")
        : badge("good", "None standing"),
    findings > 0 &&
      h(
        "ul.findings.scroll",
        station.diagnosis.map(finding),
        hidden > 0 && h("li.muted", `and ${count(hidden)} more`),
      ),
    h("h3", "Recent events"),
    events.length ? h("ul.events.scroll", events.map(event)) : empty("Nothing has happened yet."),
  );
}

export function identity({ identity: it, ports, connections }) {
  const port = ({ up, speed_mbit, neighbour, neighbour_port }) => [
    "Link",
    badge(
      up ? "good" : "idle",
      [
        up ? "Up" : "Down",
        speed_mbit && `${count(speed_mbit)} Mbit/s`,
        neighbour && `to ${neighbour_port} of ${neighbour}`,
      ]
        .filter(Boolean)
        .join(", "),
    ),
  ];
  const connection = ({ controller_name, address, state, cycle_us, watchdog_us }) => [
    state ? "Controller" : "Tool",
    `${controller_name} (${address})${state ? `: ${state}, cycle ${duration(cycle_us)}, watchdog ${duration(watchdog_us)}` : ""}`,
  ];
  const known = it && [
    ["Device name", it.station_name || "none"],
    ["Address", `${it.address ?? "none"} · ${it.mac}`],
    ["Product", [it.product, it.vendor, it.software_revision].filter(Boolean).join(" · ")],
    ["Vendor, device", `${hex(it.vendor_id, 4)}, ${hex(it.device_id, 4)}`],
    ["Order, serial", [it.order_id, it.serial_number].filter(Boolean).join(", ")],
  ];
  return card(
    "identity",
    "Station",
    null,
    facts(...(known ?? []), ...ports.map(port), ...connections.map(connection)),
  );
}

export function services({ version, started, source, tap, opcua, mqtt }) {
  const client = (it) =>
    h(
      "div",
      it.application || it.application_uri,
      h("span.muted", ` as ${it.user ?? "anonymous"}, since ${time(it.since)}`),
    );
  const queue =
    mqtt &&
    `${count(mqtt.sent)} sent, ${count(mqtt.queued)} queued, ${count(mqtt.dropped_data + mqtt.dropped_events)} dropped`;
  return card(
    "services",
    "Process",
    h(
      "span.aside",
      h("a", { href: "metrics" }, "Metrics"),
      " · ",
      h("a", { href: "status.json" }, "JSON"),
    ),
    facts(
      ["Version", `pnrt ${version}, running since ${time(started)}`],
      ["Frames", source],
      [
        "Received",
        tap && `${plural(tap.frames_received, "frame")}, ${count(tap.frames_dropped)} dropped`,
      ],
      ["No start-up seen", tap?.unknown_streams && plural(tap.unknown_streams, "cyclic stream")],
      ["OPC UA", opcua?.url ?? "off"],
      [
        "Clients",
        opcua && (opcua.clients.length ? opcua.clients.slice(0, 20).map(client) : "none"),
      ],
      [
        "MQTT",
        mqtt
          ? [
              badge(
                mqtt.connected ? "good" : "bad",
                `${mqtt.broker}, ${mqtt.connected ? "connected" : "not connected"}`,
              ),
              h(".muted", mqtt.error),
              h(".muted", queue),
            ]
          : "off",
      ],
    ),
    tap?.events.length > 0 && [
      h("h3", "Events of other stations"),
      h("ul.events.scroll", tap.events.map(event)),
    ],
  );
}
