// Draws routers as circles and hosts as squares.

import { svg } from "./dom.js";
import { shortened } from "./format.js";
import { labelsFitInside, placed } from "./geometry.js";
import { choose, isRouter, nameOf, state, waysFrom } from "./state.js";

export function node(index, labels) {
  const { x, y } = placed.nodes[index], r = placed.radius, inside = labelsFitInside();
  const flags = {
    host: !isRouter(index),
    chosen: state.node === index,
    destination: state.destination === index,
    stopped: index in state.frame.stopped,
  };
  const [dx, dy] = widestGap(index);
  const words = [!inside && shortened(nameOf(index), 22), state.frame.stopped[index]].filter(Boolean).join(": ");
  if (words) labels.beyond([x + dx * (r + 6), y + dy * (r + 6)], [dx, dy], words, flags.stopped ? "alarm" : "name", 0);
  const fontPx = r * (nameOf(index).length > 2 ? 0.8 : 1.05);
  return svg(
    "g",
    {
      class: ["node", ...Object.keys(flags).filter((flag) => flags[flag])].join(" "),
      transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})`,
      "data-node": index,
      tabindex: 0,
      role: "button",
      onclick: () => choose({ node: index, link: null }),
    },
    svg("title", {}, nameOf(index)),
    svg("circle", { class: "halo", r: r + 4 }),
    svg("circle", { class: "ring", r: r + 4 }),
    flags.host
      ? svg("rect", { class: "body", x: -0.85 * r, y: -0.85 * r, width: 1.7 * r, height: 1.7 * r, rx: r / 4 })
      : svg("circle", { class: "body", r }),
    inside && svg("text", { class: "inside", "font-size": fontPx.toFixed(1) }, nameOf(index)),
  );
}

/** The direction that is farthest from the node's links. Words are wide, so above and below count for more. */
function widestGap(index) {
  const tracks = waysFrom(index).map((way) => placed.tracks[way]);
  const directions = Array.from({ length: 16 }, (_, step) => [Math.sin((step * Math.PI) / 8), Math.cos((step * Math.PI) / 8)]);
  const crowding = ([dx, dy]) => Math.max(-0.3, ...tracks.map((track) => track.dx * dx + track.dy * dy)) + 0.1 * Math.abs(dx);
  return directions.reduce((best, other) => (crowding(other) < crowding(best) - 1e-6 ? other : best));
}
