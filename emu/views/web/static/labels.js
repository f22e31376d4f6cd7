// The map's words. The more urgent are placed first, and one that would cover another is left out.

import { svg } from "./dom.js";
import { placed } from "./geometry.js";

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "600 100px system-ui, sans-serif";
const widthOf = (text, fontPx) => (ruler.measureText(text).width * fontPx) / 100;
const overlap = (a, b) => 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;

export class Labels {
  fontPx = Math.round(8.5 + 4.5 * placed.size);
  #wanted = [];

  /** Just beyond a point, in the direction of a unit vector. Urgency 0 is always shown. */
  beyond([x, y], [dx, dy], text, kind, urgency) {
    const width = widthOf(text, this.fontPx) + 2, height = this.fontPx + 1;
    const shift = (part, side) => (Math.max(-1, Math.min(1, 1.5 * part)) * side) / 2;
    this.#wanted.push({ x: x + shift(dx, width), y: y + shift(dy, height), width, height, text, kind, urgency });
  }

  /** To the right of a track, or to its left if `right` is negative. */
  beside(track, along, right, text, kind, urgency) {
    const side = Math.sign(right);
    this.beyond(track.at(along, right), [-track.dy * side, track.dx * side], text, kind, urgency);
  }

  /** Written along a track, so that it cannot be taken for another link's. */
  along(track, along, right, text, kind, urgency) {
    const [x, y] = track.at(along, right + 0.55 * this.fontPx), long = widthOf(text, this.fontPx);
    const [width, height] = [track.dx, track.dy].map((part) => Math.max(this.fontPx, Math.abs(part) * long));
    const degrees = (Math.atan(track.dy / track.dx) * 180) / Math.PI;
    this.#wanted.push({ x, y, width, height, text, kind, urgency, degrees });
  }

  draw() {
    const taken = placed.nodes.map((point) => ({ ...point, width: 1.7 * placed.radius, height: 1.7 * placed.radius }));
    return this.#wanted
      .sort((a, b) => a.urgency - b.urgency)
      .filter((label) => (label.urgency === 0 || !taken.some((other) => overlap(label, other))) && taken.push(label))
      .map(({ x, y, text, kind, degrees = 0 }) =>
        svg("text", { class: `note ${kind}`, transform: `translate(${x.toFixed(1)} ${y.toFixed(1)}) rotate(${degrees.toFixed(1)})` }, text));
  }
}
