// A CodeMirror editor that shows problems at their places. Tab is left alone, so that it moves on to the next control.

import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { bracketMatching } from "@codemirror/language";
import { setDiagnostics } from "@codemirror/lint";
import { Compartment, EditorState } from "@codemirror/state";
import { EditorView, keymap, lineNumbers, placeholder } from "@codemirror/view";
import { LANGUAGES, colours } from "./languages.js";

export class Editor {
  #language = new Compartment();
  #extensions;
  #view;

  constructor(parent, label, sample, onEdit) {
    this.#view = new EditorView({ parent });
    this.#extensions = [
      lineNumbers(),
      history(),
      bracketMatching(),
      colours,
      placeholder(sample),
      keymap.of([...defaultKeymap, ...historyKeymap]),
      EditorView.lineWrapping, // so that no part of a link's rules is out of sight to the right
      EditorView.contentAttributes.of({ "aria-label": label }),
      EditorView.updateListener.of((update) => update.docChanged && onEdit()),
    ];
  }

  get text() {
    return this.#view.state.doc.toString();
  }

  /** Starts afresh. The history goes too, or an undo could bring back a link's rules and run them unasked. */
  load(doc, language) {
    const extensions = [this.#extensions, this.#language.of(LANGUAGES[language])];
    this.#view.setState(EditorState.create({ doc, extensions }));
  }

  setLanguage(language) {
    this.#view.dispatch({ effects: this.#language.reconfigure(LANGUAGES[language]) });
  }

  /** An edit like any other, which can be undone. */
  replace(from, to, insert) {
    this.#view.dispatch({ changes: { from, to, insert }, selection: { anchor: from }, scrollIntoView: true });
  }

  /** Underlines the word at each problem or, with `wholeLines`, the rest of its line. */
  mark(problems, { wholeLines = false } = {}) {
    const { state } = this.#view;
    const diagnostics = problems.map((problem) => {
      const from = this.#offset(problem);
      const end = state.doc.lineAt(from).to;
      const to = wholeLines ? end : Math.min(end, Math.max(state.wordAt(from)?.to ?? 0, from + 1));
      return { from, to, severity: problem.severity, message: problem.message };
    });
    this.#view.dispatch(setDiagnostics(state, diagnostics));
  }

  goTo(problem) {
    this.#view.dispatch({ selection: { anchor: this.#offset(problem) }, scrollIntoView: true });
    this.#view.focus();
  }

  /** Python counts a column in characters, and JavaScript in UTF-16 units. */
  #offset({ line, column }) {
    const { doc } = this.#view.state;
    const { from, text } = doc.line(Math.min(Math.max(line, 1), doc.lines));
    return from + [...text].slice(0, Math.max(column - 1, 0)).join("").length;
  }
}
