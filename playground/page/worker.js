// Runs Python away from the page, which stays usable and can end it. The first message out says that it is ready.

const beside = (path) => new URL(path, import.meta.url).href;

async function fetched(path) {
  const response = await fetch(beside(path));
  if (!response.ok) throw new Error(`${path} could not be loaded (${response.status}).`);
  return response;
}

async function start() {
  const { loadPyodide } = await import(beside("pyodide/pyodide.mjs"));
  const python = await loadPyodide({ indexURL: beside("pyodide/") });
  const extractDir = python.runPython("import site; site.getsitepackages()[0]");
  for (const name of await (await fetched("packages/index.json")).json()) {
    python.unpackArchive(await (await fetched(`packages/${name}`)).arrayBuffer(), "zip", { extractDir });
  }
  return python.runPython("from playground.bridge.service import Service; Service().answer");
}

try {
  const answer = await start();
  self.onmessage = ({ data }) => self.postMessage(answer(data));
  self.postMessage("null");
} catch (error) {
  self.reportError(error);
}
