// The state, `{dialect, rules, facts}`, as the fragment of a link. A browser sends a fragment to no server.

const DIALECTS = ["alda", "datalog", "souffle"];
const MOST_BYTES = 500_000; // browsers refuse much longer addresses

export const base64 = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));

/** Null if the state is too large for a link. */
export function encode(state) {
  const bytes = new TextEncoder().encode(JSON.stringify(state));
  if (bytes.length > MOST_BYTES) return null;
  return base64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/** Null if the fragment is damaged, as when a link was cut short. */
export function decode(fragment) {
  try {
    const bytes = Uint8Array.from(atob(fragment.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
    const { dialect, rules, facts } = JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
    const isWhole = DIALECTS.includes(dialect) && typeof rules === "string" && typeof facts === "string";
    return isWhole ? { dialect, rules, facts } : null;
  } catch {
    return null;
  }
}
