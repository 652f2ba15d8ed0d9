// A binary relation as a graph. Its values stand on a circle in sorted order, so an edit moves them little.

import { classesOf } from "./changes.js";
import { html, svg } from "./dom.js";

const MOST_NODES = 40;
const LONGEST_LABEL = 12;
const [WIDTH, HEIGHT, RADIUS] = [420, 290, 105];
const GAP = 10; // between the middle of a node and the end of an arrow

/** `onPick(row)` is called for a click on an edge that has not gone. */
export function graph(title, rows, onPick) {
  const names = [...new Set(rows.flatMap((row) => row.cells))];
  if (names.length > MOST_NODES) {
    return html("p", { class: "empty" }, `A graph shows up to ${MOST_NODES} values, and this has ${names.length}.`);
  }
  names.sort(new Intl.Collator("en", { numeric: true }).compare);
  const angles = new Map(names.map((name, index) => [name, 2 * Math.PI * (index / names.length - 1 / 4)]));
  const edges = rows.map((row) => {
    const [from, to] = row.cells.map((name) => angles.get(name));
    const click = () => row.change !== "removed" && onPick(row);
    const tip = svg("title", {}, row.cells.join(" → "));
    return svg("g", { class: `edge ${classesOf(row)}`, click }, tip, arrow(from === to ? loop(from) : bow(from, to)));
  });
  const viewBox = `${-WIDTH / 2} ${-HEIGHT / 2} ${WIDTH} ${HEIGHT}`;
  const nodes = names.map((name) => node(name, angles.get(name)));
  return svg("svg", { viewBox, role: "img", "aria-label": `${title} as a graph` }, edges, nodes);
}

const step = ([x, y], angle, length) => [x + length * Math.cos(angle), y + length * Math.sin(angle)];
const direction = ([x, y], [toX, toY]) => Math.atan2(toY - y, toX - x);
const onCircle = (angle) => step([0, 0], angle, RADIUS);

/** The four points of a curve between two nodes. It bends, which keeps it apart from the one that comes back. */
function bow(fromAngle, toAngle) {
  const [from, to] = [onCircle(fromAngle), onCircle(toAngle)];
  const bend = step([(from[0] + to[0]) / 2, (from[1] + to[1]) / 2], direction(from, to) - Math.PI / 2, 12);
  return [step(from, direction(from, bend), GAP), bend, bend, step(to, direction(to, bend), GAP)];
}

/** The same from a node to itself. It points inwards, since the label is outside. */
function loop(angle) {
  const at = onCircle(angle);
  const [out, back] = [angle + Math.PI - 0.6, angle + Math.PI + 0.6];
  return [step(at, out, GAP), step(at, out, 48), step(at, back, 48), step(at, back, GAP)];
}

function arrow([start, first, second, end]) {
  const barbs = [-0.4, 0.4].map((turn) => step(end, direction(end, second) + turn, 8));
  return [
    svg("path", { d: `M${start} C${first} ${second} ${end}` }),
    svg("polygon", { points: [end, ...barbs].join(" ") }),
  ];
}

function node(name, angle) {
  const [cx, cy] = onCircle(angle);
  const [x, y] = step([cx, cy], angle, 18);
  const anchor = Math.abs(cx) < 1 ? "middle" : cx > 0 ? "start" : "end";
  const letters = [...name];
  const label = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : name;
  const text = svg("text", { x, y, "text-anchor": anchor }, label);
  return svg("g", { class: "node" }, svg("title", {}, name), svg("circle", { cx, cy, r: 6 }), text);
}
