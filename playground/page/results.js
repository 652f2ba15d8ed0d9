// The results: a card for each relation, with its table or graph, and the proof of the row that was picked.

import { markedRows } from "./changes.js";
import { byId, html } from "./dom.js";
import { graph } from "./graph.js";
import { proofTree } from "./proof.js";
import { table } from "./table.js";

export class Results {
  #root = byId("results");
  #shown = null; // the relations on the page by their titles, which the next ones are compared with
  #graphs = new Set(); // the titles of those that are seen as graphs
  #prove;

  /** `prove(name, index)` promises the reply to a request for a row's proof, or null if the results have moved on. */
  constructor(prove) {
    this.#prove = prove;
  }

  /** Forgets the results, so that the next ones have no marks. */
  reset(graphs = []) {
    this.#shown = null;
    this.#graphs = new Set(graphs);
    this.#root.replaceChildren();
    this.outdate("");
  }

  /** Greys the results out, as soon as they may not be those of the text in the editors. */
  outdate(reason) {
    this.#root.inert = true;
    byId("caption").textContent = this.#shown ? `Out of date: ${reason}` : "Results will appear here.";
  }

  show(relations) {
    const cards = relations.map((relation) => this.#card(relation, markedRows(relation, this.#before(relation))));
    this.#shown = new Map(relations.map((relation) => [relation.title, relation]));
    this.#root.replaceChildren(...cards);
    this.#root.inert = false;
    byId("caption").textContent = cards.length
      ? "Edit a rule or a fact to see what changes. Click a row for its proof."
      : "Write a rule to see results.";
  }

  /** A relation that is new, or has another number of columns, was empty before. */
  #before({ title, columns }) {
    if (!this.#shown) return undefined;
    const before = this.#shown.get(title);
    return before?.columns.length === columns.length ? before : { rows: [] };
  }

  #card(relation, rows) {
    const { title, columns } = relation;
    const view = html("div", {});
    const proof = html("div", { class: "proof", "aria-live": "polite" });
    const pick = (row) => this.#showProof(proof, relation, row);
    const draw = () => {
      const isGraph = columns.length === 2 && this.#graphs.has(title);
      toggle.setAttribute("aria-pressed", isGraph);
      if (!rows.length) view.replaceChildren(html("p", { class: "empty" }, "No rows."));
      else view.replaceChildren(isGraph ? graph(title, rows, pick) : table(columns, rows, pick));
    };
    const flip = () => {
      if (!this.#graphs.delete(title)) this.#graphs.add(title);
      draw();
    };
    const toggle = html("button", { click: flip }, "Graph");
    draw();
    const heading = html("h2", {}, html("code", {}, title));
    const bar = html("div", { class: "bar" }, heading, counts(relation, rows), columns.length === 2 && toggle);
    return html("section", { class: "card", "aria-label": title }, bar, view, proof);
  }

  async #showProof(place, relation, row) {
    // A later click replaces this element, and so an answer that comes late is never seen.
    const slot = html("div", {}, "Looking for a proof…");
    const close = () => {
      const picked = place.parentElement.querySelector("[aria-current]");
      picked?.removeAttribute("aria-current");
      picked?.querySelector("button").focus();
      place.replaceChildren();
    };
    const bar = html("div", { class: "bar" }, html("h3", {}, "Why"), html("button", { click: close }, "Close"));
    place.replaceChildren(bar, slot);
    const reply = await this.#prove(relation.name, row.index);
    if (!reply) return place.replaceChildren();
    slot.replaceChildren(reply.result ? proofTree(reply.result) : reply.problems[0].message);
    slot.scrollIntoView({ block: "nearest" });
  }
}

function counts({ rows: all, trueRows, isDerived }, rows) {
  const count = (change) => rows.filter((row) => row.change === change).length;
  const [added, removed, unknown] = [count("added"), count("removed"), all.length - trueRows];
  return html(
    "span",
    { class: "counts" },
    `${trueRows.toLocaleString("en")} ${isDerived ? "" : "given "}${trueRows === 1 ? "row" : "rows"}`,
    unknown && `, ${unknown} unknown`,
    added && html("b", { class: "added" }, ` +${added}`),
    removed && html("b", { class: "removed" }, ` −${removed}`),
  );
}
