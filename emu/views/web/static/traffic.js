// The flows that are running, and the form that starts one.

import { act } from "./actions.js";
import { byId, html, patch } from "./dom.js";
import { number } from "./format.js";
import { chooseDestination, nameOf, on, state, waysFrom } from "./state.js";

const form = byId("flow"), { source, target, rate, seconds } = form.elements;
let suggesting = true;

on("scene", (same) => {
  if (same) return;
  for (const select of [source, target]) select.replaceChildren(...state.scene.nodes.map((node, index) => new Option(node.name, index)));
  target.value = state.destination;
  suggesting = true;
});

/** Half as much again as one link carries, so that a second path is needed. */
function suggestRate() {
  const capacities = waysFrom(+source.value).map((way) => state.frame.ways[way].capacity_mbps).filter(Boolean);
  rate.value = `${number(Math.min(20, 1.5 * Math.min(...capacities)))}Mbit`;
  suggesting = false;
}

on("frame", () => {
  if (suggesting) suggestRate();
  const { flows, news } = state.frame;
  patch(byId("flows"), flows.map((flow) => {
    const what = `${flow.mbps ? `${number(flow.mbps)} Mbit/s` : "TCP"}, ${Math.max(0, Math.round(flow.left_s))} s left`;
    return html(
      "li",
      { class: "row" },
      html("span", {}, html("b", {}, `${nameOf(flow.source)} → ${nameOf(flow.target)}`), ` ${what}`),
      html("button", { class: "live-only", onclick: () => act({ type: "stop", id: flow.id }) }, "Stop"),
    );
  }));
  patch(byId("news"), news.map((line) => html("li", {}, line)));
});

form.onsubmit = async (event) => {
  event.preventDefault();
  const flow = { type: "start", source: +source.value, target: +target.value, rate: rate.value, seconds: +seconds.value };
  if (await act(flow)) chooseDestination(flow.target);
};
