// The side panel for a link: each direction's rate, queue and drops over time, and in a lab the buttons that change it.

import { act } from "./actions.js";
import { frameChart, swatch } from "./chart.js";
import { html } from "./dom.js";
import { fault, mbps, number, perSecond, SERIES } from "./format.js";
import { nameOf, state, wayName } from "./state.js";
import { heading, row, table } from "./tables.js";

export function linkPanel(link) {
  const ways = [2 * link, 2 * link + 1], readings = ways.map((way) => state.frame.ways[way]);
  const both = (describe) => [...new Set(readings.map(describe))].join(" and ");
  const most = (field) => Math.max(...readings.map((reading) => reading[field]));
  const plot = (title, field, minTop) => {
    const series = ways.map((way, side) => ({ colour: SERIES[side], read: (frame) => frame.ways[way][field] }));
    return [html("h3", {}, title), frameChart(series.reverse(), { minTop, height: 68 })];
  };
  const capacity = both((way) => (way.capacity_mbps !== null ? `${number(way.capacity_mbps)} Mbit/s` : way.rate_holds ? "unlimited" : "unknown rate"));
  const failed = fault(state.frame, link), counted = readings[0].drops_per_s !== null;
  const lines = readings.map((way, side) =>
    row([[swatch(SERIES[side]), wayName(ways[side])], mbps(way.mbps), String(way.queue), counted ? perSecond(way.drops_per_s) : "–"]));
  return [
    heading(`Link ${state.scene.links[link].map(nameOf).join(" – ")}`),
    html("p", {}, failed && html("span", { class: "bad" }, `${failed} · `), `${capacity} · ${both((way) => `${way.delay_ms} ms`)} · queue of ${both((way) => way.limit ?? "unknown size")}`),
    controls(link, readings),
    table(["", "Mbit/s", "queue", "drops"], lines),
    plot("Rate, Mbit/s", "mbps", most("capacity_mbps") || 1),
    plot("Queue, packets", "queue", most("limit") || 1),
    counted && plot("Drops a second", "drops_per_s", 10),
  ];
}

function controls(link, readings) {
  const change = (what) => act({ type: "link", link, ...what });
  const button = (label, onclick, kind = "") => html("button", { onclick, class: kind }, label);
  const broken = ["down", "blackhole"].includes(readings[0].condition);
  const hasRate = readings.every((way) => way.capacity_mbps); // not if it is unlimited, or in a trace's outage
  const halved = `${Math.max(1, 500 * Math.min(...readings.map((way) => way.capacity_mbps || 2)))}kbit`;
  const rate = html("input", {
    placeholder: "New rate, such as 500kbit",
    "aria-label": "New rate",
    onkeydown: (event) => event.key === "Enter" && event.target.nextSibling.click(),
  });
  return html(
    "div",
    { class: "live-only" },
    html(
      "div",
      { class: "row" },
      button(broken ? "Restore" : "Cut", () => change({ state: broken ? "up" : "down" }), "primary"),
      button("Blackhole", () => change({ state: "blackhole" })),
      button(hasRate ? "Halve the rate" : "Slow down", () => change({ settings: { bandwidth: halved } })),
    ),
    html("div", { class: "row" }, rate, button("Set", (event) => change({ settings: { bandwidth: event.target.previousSibling.value } }))),
  );
}
