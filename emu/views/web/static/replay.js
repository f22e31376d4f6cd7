// The page of a saved run, with its time slider.

import { byId, html, patch } from "./dom.js";
import { launch } from "./messages.js";
import { say } from "./page.js";
import { nameOf, on, showFrame, showScene, state, wish } from "./state.js";

const SHORTEST_FRAME_MS = 90;
const [runs, slider, play, speed] = ["run", "time", "play", "speed"].map(byId);
let asked = null, timer = null;

async function get(address) {
  const response = await fetch(address);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const complain = (error) => say("Failed", "stale", error instanceof TypeError ? "emu replay is not answering." : error.message);

/** Another run opens at the same moment, so that two algorithms can be compared. */
async function open() {
  const run = runs.value, timeS = state.frame?.time_s ?? 0;
  const overview = await get(`overview?run=${run}`);
  const frames = await get(`frames?run=${run}&${(asked = wish())}`);
  if (run !== runs.value) return;
  showScene(overview.scene);
  Object.assign(state, { overview, past: frames, window: [0, overview.time_s.at(-1)] });
  slider.max = frames.length - 1;
  const percent = (atS) => (100 * (atS - frames[0].time_s)) / (state.window[1] - frames[0].time_s || 1);
  patch(byId("marks"), overview.events.map(([atS, what], index) => {
    const left = Math.max(0, percent(atS)), right = percent(overview.events[index + 1]?.[0] ?? state.window[1]);
    const style = { left: `${left}%`, maxWidth: `${right - left}%` };
    return html("button", { style, title: `${what} at ${atS} s`, onclick: () => show(frameAt(atS + 1e-6)) }, what);
  }));
  show(frameAt(timeS));
  await refresh();
}

async function refresh() {
  if (asked === wish()) return;
  const run = runs.value, wished = (asked = wish());
  const frames = await get(`frames?run=${run}&${wished}`);
  if (wished !== asked || run !== runs.value) return;
  state.past = frames;
  show(+slider.value);
}

function frameAt(timeS) {
  const index = state.past.findIndex((frame) => frame.time_s >= timeS);
  return index < 0 ? state.past.length - 1 : index;
}

function show(index) {
  const frame = state.past[index];
  slider.value = index;
  patch(byId("clock"), `${frame.time_s.toFixed(1)} of ${+state.window[1].toFixed(1)} s`);
  const missing = !frame.shares[state.destination] && !state.following;
  say("Replay", "", missing ? `The run kept no routes to ${nameOf(state.destination)} for this moment. It keeps those that the most traffic needs.` : "");
  document.body.classList.toggle("behind", missing);
  showFrame(frame);
}

function advance() {
  const from = state.past[+slider.value];
  if (from === state.past.at(-1)) return pause();
  const index = Math.max(+slider.value + 1, frameAt(from.time_s + (SHORTEST_FRAME_MS / 1000) * speed.value));
  const lastsMs = (1000 * (state.past[index].time_s - from.time_s)) / speed.value;
  show(index);
  launch(state.past[index], lastsMs);
  timer = setTimeout(advance, lastsMs);
}

function pause() {
  clearTimeout(timer);
  timer = null;
  patch(play, "Play");
}

play.onclick = () => {
  if (timer) return pause();
  if (slider.value === slider.max) show(0);
  patch(play, "Pause");
  timer = setTimeout(advance);
};
slider.oninput = () => show(+slider.value);
runs.onchange = () => open().catch(complain);
on("choice", () => refresh().catch(complain));
addEventListener("keydown", (event) => event.key === " " && !event.target.closest("button, select, [type=checkbox]") && play.click());

get("runs").then((names) => {
  runs.replaceChildren(...names.map((name, index) => new Option(name, index)));
  runs.hidden = names.length < 2;
  return open();
}).catch(complain);
