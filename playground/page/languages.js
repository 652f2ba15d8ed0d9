// Colours for the three dialects and for facts. They are only for the eye: alda does the parsing.

import { HighlightStyle, StreamLanguage, syntaxHighlighting } from "@codemirror/language";
import { tags } from "@lezer/highlight";

const COMMON = [
  ["string", /^"(\\.|[^"\\])*"?|^'(\\.|[^'\\])*'?/],
  ["number", /^\d+(\.\d+)?/],
  ["typeName", /^[\p{L}_][\p{L}\d_]*(?=\()/u], // a predicate
  [null, /^[\p{L}_][\p{L}\d_]*/u],
];

function language(comment, keyword, { hasBlockComments = false } = {}) {
  const patterns = [["comment", comment], ["keyword", keyword], ...COMMON];
  return StreamLanguage.define({
    startState: () => ({ inComment: false }),
    token(stream, state) {
      if (state.inComment || (hasBlockComments && stream.match("/*"))) {
        state.inComment = !stream.match(/^.*?\*\//);
        if (state.inComment) stream.skipToEnd();
        return "comment";
      }
      const found = patterns.find(([, pattern]) => stream.match(pattern));
      if (!found) stream.next();
      return found?.[0] ?? null;
    },
  });
}

export const LANGUAGES = {
  alda: language(/^#.*/, /^(if|not|and|or|in|some|each|unknown|declare|(count|sum|min|max|mean|set)of)\b/),
  datalog: language(/^(%|\/\/).*/, /^(:-|\?-|\\\+|(not|tnot|is|mod|div|rem)\b)/, { hasBlockComments: true }),
  souffle: language(/^\/\/.*/, /^(:-|[.#][a-z]+\b(?!\()|(count|sum|min|max|mean|nil)\b)/, { hasBlockComments: true }),
  facts: language(/^#.*/, /^(True|False|None)\b/),
};

export const colours = syntaxHighlighting(
  HighlightStyle.define([
    { tag: tags.comment, color: "var(--faint)" },
    { tag: tags.keyword, color: "var(--keyword)" },
    { tag: tags.typeName, color: "var(--accent)" },
    { tag: [tags.string, tags.number], color: "var(--value)" },
  ]),
);
