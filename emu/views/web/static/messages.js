// Moves sampled control messages along their links, far more slowly than they really go.

import { byId, html, patch } from "./dom.js";
import { placed } from "./geometry.js";
import { on, state } from "./state.js";

const CROSSING_MS = 1100;
const UPDATE = { name: "routing update", colour: "#7c8799", shape: "square" };
const SCOUT = { name: "scout", colour: "#0c9b6a", shape: "dot" };
/** By the type byte, as in docs/wire-format.md. */
const KINDS = {
  3: SCOUT,
  6: { ...SCOUT, name: "forward ant" },
  7: { name: "backward ant", colour: "#c02fb0", shape: "diamond" },
  12: SCOUT,
  13: SCOUT,
};

const canvas = byId("messages"), pen = canvas.getContext("2d"), wanted = byId("show-messages");
const seen = new Set();
let moving = [], timer = null;

/** The messages of a frame set off one after another, over the time that it is on show, or stand still to spare the CPU. */
export function launch(frame, overMs) {
  if (!wanted.checked) return;
  const now = performance.now();
  if (frame.sparing) moving = [];
  frame.messages.forEach(([way, type], index) => {
    const kind = KINDS[type] ?? UPDATE;
    seen.add(kind);
    moving.push({ way, kind, startMs: now + ((frame.sparing ? -CROSSING_MS : overMs) * index) / frame.messages.length });
  });
  patch(byId("kinds"), [...seen].map(({ name, colour, shape }) =>
    html("span", {}, html("i", { class: `kind ${shape}`, style: { background: colour } }), name)));
  if (moving.length) timer ??= setTimeout(step);
}

/** A large lab needs the CPU more than the eye needs smoothness. */
const pauseMs = () => (state.scene.nodes.length > 30 ? 100 : 40);

function step() {
  const now = performance.now();
  moving = wanted.checked ? moving.filter((message) => now < message.startMs + CROSSING_MS) : [];
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 2.5 });
  for (const { way, kind, startMs } of moving) {
    if (now < startMs) continue;
    const { at, length } = placed.tracks[way], clear = placed.radius + 3;
    mark(kind, ...at(clear + ((length - 2 * clear) * (now - startMs)) / CROSSING_MS, 3.5 * placed.size));
  }
  timer = moving.length && !state.frame?.sparing ? setTimeout(step, pauseMs()) : null;
}

function mark({ colour, shape }, x, y) {
  const r = 1.6 + 2.2 * placed.size;
  pen.beginPath();
  if (shape === "dot") pen.arc(x, y, r, 0, 2 * Math.PI);
  else if (shape === "square") pen.rect(x - 0.65 * r, y - 0.65 * r, 1.3 * r, 1.3 * r);
  else for (const [dx, dy] of [[1, 0], [0, 1], [-1, 0], [0, -1]]) pen.lineTo(x + 1.3 * r * dx, y + 1.3 * r * dy);
  pen.closePath();
  pen.fillStyle = colour;
  pen.stroke();
  pen.fill();
}

/** Messages that stand still would be left behind by the map. */
export function forgetStill() {
  if (timer !== null || !moving.length) return;
  moving = [];
  pen.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
}

wanted.onchange = forgetStill;
if (matchMedia("(prefers-reduced-motion: reduce)").matches) wanted.checked = false;
on("scene", (same) => {
  if (same && !state.overview) return;
  forgetStill();
  moving = [];
  seen.clear();
  patch(byId("kinds"));
});
