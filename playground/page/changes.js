// Compares a relation with what the page showed of it before.

/** A row that was unknown and is now true has gone as the one, and come as the other. */
function rowsOf({ rows, trueRows }) {
  return rows.map((cells, index) => {
    const isUnknown = index >= trueRows;
    return { cells, index, isUnknown, key: JSON.stringify([cells, isUnknown]) };
  });
}

/**
 * The rows to show, each with a `change` of "added", "removed" or "". Changes come first, where they are seen however
 * long the table is. `before` is undefined if there is nothing to compare with.
 */
export function markedRows(relation, before) {
  const now = rowsOf(relation);
  const then = before ? rowsOf(before) : now;
  const [keysNow, keysThen] = [now, then].map((rows) => new Set(rows.map((row) => row.key)));
  const marked = (rows, change) => rows.map((row) => ({ ...row, change }));
  const added = now.filter((row) => !keysThen.has(row.key));
  const removed = then.filter((row) => !keysNow.has(row.key));
  const kept = now.filter((row) => keysThen.has(row.key));
  return [...marked(added, "added"), ...marked(removed, "removed"), ...marked(kept, "")];
}

/** The classes that colour a row in a table or a graph. */
export const classesOf = (row) => `${row.change} ${row.isUnknown ? "unknown" : ""}`.trim();
