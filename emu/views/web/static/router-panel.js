// The side panel for a router: its next hops to the destination now and over time, its algorithm's state, and its whole table.

import { frameChart, swatch } from "./chart.js";
import { html } from "./dom.js";
import { number, SERIES } from "./format.js";
import { chooseDestination, isRouter, nameOf, state, targetOf, waysFrom } from "./state.js";
import { heading, row, table } from "./tables.js";

const fact = (value) => (typeof value === "number" ? number(value) : value ?? "");

export function routerPanel(node) {
  if (!isRouter(node)) {
    const [first, ...others] = waysFrom(node).map((way) => nameOf(targetOf(way)));
    const text = others.length
      ? `Its flows go to ${first}. Multipath TCP, and traffic for its other addresses, also take its links to ${others.join(", ")}.`
      : `It sends everything to ${first}.`;
    return [heading(`Host ${nameOf(node)}`), html("p", {}, text)];
  }
  const ways = waysFrom(node).filter((way) => isRouter(targetOf(way)));
  const ports = new Map(ways.map((way, port) => [way, { name: nameOf(targetOf(way)), colour: SERIES[port % SERIES.length] }]));
  const here = node === state.destination, stopped = state.frame.stopped[node];
  const { rows = [], counters = {} } = state.frame.table?.router === node ? state.frame.table : {};
  const known = stopped || state.frame.table?.router === node;
  const counts = Object.entries(counters).map(([name, count]) => row([name.replaceAll("_", " "), String(count)]));
  return [
    heading(`Router ${nameOf(node)}`, !here && html("button", { onclick: () => chooseDestination(node) }, "Arrows to it")),
    html("div", {}, stopped && html("p", { class: "bad" }, `It is not running: ${stopped}.`)),
    html("div", {}, here ? html("p", {}, "All arrows lead here. Pick a row for another destination.") : nextHops(ports, rows)),
    html("h3", {}, "Routing table"),
    rows.length ? table([], rows.map((route) => tableRows(route, ports))) : html("p", {}, known ? "No routes to show." : "Reading…"),
    counts.length > 0 && [html("h3", {}, "Counters"), table([], counts)],
  ];
}

function nextHops(ports, rows) {
  const route = rows.find((one) => one.destination === state.destination) ?? { hops: [], facts: {} };
  const names = [...new Set(route.hops.flatMap((hop) => Object.keys(hop.facts)))];
  const shares = state.frame.shares[state.destination];
  const routed = [...ports.keys()].some((way) => shares?.[way]);
  const lines = [...ports].map(([way, { name, colour }]) => {
    const facts = route.hops.find((hop) => hop.way === way)?.facts ?? {};
    return row([[swatch(colour), name], html("b", {}, routed ? `${shares[way]}%` : "–"), ...names.map((one) => fact(facts[one]))]);
  });
  const series = [...ports].map(([way, port]) => ({ ...port, read: (frame) => frame.shares[state.destination]?.[way] }));
  return [
    html("h3", {}, `Next hops to ${nameOf(state.destination)}`),
    frameChart(series, { minTop: 100, height: 112, stacked: true, unit: "%" }),
    table(["via", "share", ...names], lines),
    html("p", {}, Object.entries(route.facts).map(([name, value]) => `${name} ${fact(value)}`).join(" · ")),
  ];
}

function tableRows({ destination, hops, tcp_hops }, ports) {
  const piece = ({ way, percent }) => {
    const { name, colour } = ports.get(way);
    const fits = percent >= 4 * name.length + 2;
    return html("span", { title: `${name}: ${percent}%`, style: { flexGrow: percent, background: colour } }, fits && name);
  };
  const line = (label, some) =>
    row([label, html("div", { class: "bar" }, some.filter((hop) => hop.percent).map(piece))], {
      class: destination === state.destination ? "picks chosen" : "picks",
      onclick: () => chooseDestination(destination),
    });
  return [line(nameOf(destination), hops), tcp_hops && line(`${nameOf(destination)} (TCP)`, tcp_hops)];
}
