// Files that are dropped or chosen, and where their tables go in the facts editor.

import { byId } from "./dom.js";

/** Calls `onFiles` with the files that are dropped anywhere on the page, or picked with its button. */
export function listenForFiles(onFiles) {
  const input = byId("file");
  byId("choose").onclick = () => input.click();
  input.onchange = () => {
    onFiles([...input.files]);
    input.value = ""; // so that the same file can be picked again
  };
  for (const kind of ["dragover", "drop"]) {
    const listener = (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      event.stopPropagation(); // or an editor would paste the file's text
      if (kind === "drop") onFiles([...event.dataTransfer.files]);
    };
    window.addEventListener(kind, listener, { capture: true });
  }
}

// A table's heading, as in bridge/facts.py.
const HEADING = /^[ \t]*([\p{L}_][\p{L}\p{N}_./]*)[ \t]*\([^()\n]*\)[ \t]*:[ \t]*(#.*)?$/gmu;

/** Puts a table in the place of the one that has its name, or else first. Says whether it replaced one. */
export function putTable(editor, name, table) {
  const { text } = editor;
  const headings = [...text.matchAll(HEADING)];
  const place = headings.findIndex((heading) => heading[1] === name);
  const [from, to] = place < 0 ? [0, 0] : [headings[place].index, headings[place + 1]?.index ?? text.length];
  editor.replace(from, to, to < text.length ? `${table}\n` : table);
  return place >= 0;
}
