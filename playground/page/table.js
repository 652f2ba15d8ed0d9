// A relation as a table. It is one stop for Tab, and the arrow keys move between its rows.

import { classesOf } from "./changes.js";
import { html } from "./dom.js";

const PAGE = 100; // rows that are drawn at a time
const SIGNS = { added: "+", removed: "−" };

/** `onPick(row)` is called for a click on a row that has not gone. */
export function table(columns, rows, onPick) {
  const body = html("tbody", { keydown: moveFocus });
  const more = html("button", { class: "more", click: drawPage });

  function drawPage() {
    body.append(...rows.slice(body.rows.length, body.rows.length + PAGE).map(line));
    more.textContent = `Show more (${(rows.length - body.rows.length).toLocaleString("en")} not shown)`;
    more.hidden = body.rows.length === rows.length;
  }

  function line(row) {
    const sign = row.change && html("span", { role: "img", "aria-label": row.change }, SIGNS[row.change]);
    const canProve = row.change !== "removed";
    const label = `Why ${row.cells.join(", ")}?`;
    const node = html(
      "tr",
      { class: classesOf(row) },
      html("td", { class: "sign" }, sign),
      (columns.length ? row.cells : ["()"]).map((cell) => html("td", { class: "value" }, cell)),
      html(
        "td",
        { class: "end" },
        row.isUnknown && html("span", { class: "tag" }, "unknown"),
        canProve && html("button", { tabindex: -1, "aria-label": label }, "why?"),
      ),
    );
    if (canProve) node.onclick = () => pick(node, row);
    return node;
  }

  function pick(node, row) {
    body.querySelector("[aria-current]")?.removeAttribute("aria-current");
    node.setAttribute("aria-current", "true");
    onPick(row);
  }

  function moveFocus(event) {
    const buttons = [...body.querySelectorAll("button")];
    const at = buttons.indexOf(event.target);
    const next = buttons[{ ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: buttons.length - 1 }[event.key]];
    if (!next) return;
    event.preventDefault();
    event.target.tabIndex = -1;
    next.tabIndex = 0;
    next.focus();
  }

  drawPage();
  body.querySelector("button")?.setAttribute("tabindex", 0);
  const headings = columns.map((name) => html("th", { scope: "col" }, name));
  const head = columns.some(Boolean) && html("thead", {}, html("tr", {}, html("td", {}), headings, html("td", {})));
  return html("div", { class: "rows" }, html("table", {}, head, body), more);
}
