// A proof as a tree that folds. A branch is drawn only when it is opened, since a proof may be of any size.

import { html } from "./dom.js";

const STEPS_OPEN = 30; // how many are drawn before the rest is left folded

/** `steps` are the bridge's: the first is the root, and premises are indexes. */
export function proofTree(steps) {
  let drawn = 0;

  function draw(index) {
    const { text, holds, rule, premises } = steps[index];
    const line = [html("code", { class: holds ? "" : "fails" }, text), rule && html("span", { class: "rule" }, rule)];
    if (!premises.length) return html("div", { class: "leaf" }, line);
    const branch = html("details", {}, html("summary", {}, line));
    const fill = () => {
      if (branch.children.length === 1) branch.append(html("div", { class: "premises" }, premises.map(draw)));
    };
    branch.addEventListener("toggle", fill);
    drawn += premises.length;
    branch.open = index === 0 || drawn <= STEPS_OPEN;
    if (branch.open) fill();
    return branch;
  }

  return draw(0);
}
