// Ties the page together: an edit goes into the link and starts a run, whose answer is shown if no edit came since.

import { byId, html } from "./dom.js";
import { Editor } from "./editor.js";
import { EXAMPLES } from "./examples.js";
import { listenForFiles, putTable } from "./files.js";
import { base64, decode, encode } from "./link.js";
import { Python, Stopped } from "./python.js";
import { Results } from "./results.js";

const PAUSE = 300; // milliseconds without typing before a run
const PATIENCE = 3000; // milliseconds that an outdated run may go on; about what it costs to start Python again
const MOST_PROBLEMS = 20; // in the list; the editors mark them all

const python = new Python();
const rules = new Editor(byId("rules"), "Rules", "path(x, y) if edge(x, y)", edited);
const facts = new Editor(byId("facts"), "Facts", "edge(start, end):\n1, 2", edited);
const results = new Results(prove);

let version = 0; // grows with all that outdates the results; an answer for an earlier version is dropped
let isFromLink = false;
let mayRun = false; // false for a link's rules until Run is pressed, however they are edited
let openRequests = 0;
let runTimer, linkTimer;

const state = () => ({ dialect: byId("dialect").value, rules: rules.text, facts: facts.text });

function say(status) {
  byId("status").textContent = status;
}

function notify(text) {
  byId("notice").textContent = text;
  byId("notice").hidden = !text;
}

function allowRunning(isAllowed) {
  mayRun = isAllowed;
  byId("consent").hidden = isAllowed;
}

function outdate(reason) {
  version += 1;
  clearTimeout(runTimer);
  results.outdate(reason);
}

/** The reply to a request, or null if it was stopped or is no longer wanted. A failure of Python is a reply too. */
async function ask(request, isWanted = () => true) {
  openRequests += 1;
  byId("stop").disabled = false;
  try {
    const reply = await python.ask(request, isWanted);
    return isWanted() ? reply : null;
  } catch (error) {
    if (error instanceof Stopped || !isWanted()) return null;
    return { result: null, problems: [{ message: error.message, severity: "error" }] };
  } finally {
    openRequests -= 1;
    byId("stop").disabled = openRequests === 0;
  }
}

function askOfThisVersion(request) {
  const asked = version;
  return ask(request, () => version === asked);
}

function prove(name, row) {
  return askOfThisVersion({ kind: "prove", name, row });
}

async function run() {
  allowRunning(true);
  outdate("the rules are running.");
  say(python.isReady ? "Running…" : "Starting Python…");
  const reply = await askOfThisVersion({ kind: "run", ...state() });
  if (!reply) return;
  showProblems(reply.problems);
  if (reply.result) results.show(reply.result);
  else results.outdate("these results are from before the error.");
  say(reply.result ? "Up to date" : "Error");
}

function stop() {
  python.stop();
  outdate("the run was stopped.");
  say("Stopped");
  byId("run").focus(); // Stop is about to be disabled, and would lose the focus
}

function showProblems(problems) {
  const inEditor = (name) => problems.filter(({ editor }) => editor === name);
  rules.mark(inEditor("rules"));
  facts.mark(inEditor("facts"), { wholeLines: true });
  listProblems(byId("rules-problems"), problems.filter(({ editor }) => editor !== "facts"));
  listProblems(byId("facts-problems"), inEditor("facts"));
}

function listProblems(list, problems) {
  const items = problems.slice(0, MOST_PROBLEMS).map((problem) => {
    const editor = { rules, facts }[problem.editor];
    const place = editor && html("button", { click: () => editor.goTo(problem) }, `line ${problem.line}`);
    return html("li", { class: problem.severity }, place, html("span", {}, problem.message));
  });
  if (problems.length > items.length) items.push(html("li", {}, `And ${problems.length - items.length} more.`));
  list.replaceChildren(...items);
}

function edited() {
  outdate("the text has changed.");
  byId("example").value = "";
  clearTimeout(linkTimer);
  linkTimer = setTimeout(saveLink, PAUSE); // browsers refuse to change the address at the pace of a held key
  if (!mayRun) return;
  say(python.isReady ? "Running…" : "Starting Python…");
  runTimer = setTimeout(run, PAUSE);
}

/** Says whether the state fits. If not, the address loses its fragment, which would be that of an earlier state. */
function saveLink() {
  const fragment = encode(state());
  history.replaceState(null, "", fragment ? `#${fragment}` : location.pathname);
  byId("too-large").hidden = fragment !== null;
  return fragment !== null;
}

async function copyLink() {
  if (!saveLink()) return;
  try {
    await navigator.clipboard.writeText(location.href);
    byId("share").textContent = "Copied";
    setTimeout(() => (byId("share").textContent = "Copy link"), 1500);
  } catch {
    notify("The browser would not copy the link. It is in the address bar.");
  }
}

function load(program, { fromLink }) {
  // Rules can change the Python that runs them, so a link's rules share theirs with no others.
  if (fromLink || isFromLink) python.stop();
  isFromLink = fromLink;
  clearTimeout(linkTimer);
  outdate("");
  results.reset(program.graphs);
  byId("dialect").value = program.dialect;
  rules.load(program.rules, program.dialect);
  facts.load(program.facts, "facts");
  showProblems([]);
  notify("");
  byId("too-large").hidden = true;
  allowRunning(!fromLink);
  if (fromLink) say("Not run yet");
  else run();
}

function loadExample(name) {
  byId("example").value = name;
  load(EXAMPLES[name], { fromLink: false });
}

function loadAddress() {
  const linked = decode(location.hash.slice(1));
  byId("example").value = "";
  if (linked) return load(linked, { fromLink: true });
  loadExample("Closure");
  if (location.hash) notify("This link is damaged, or was cut short. Here is an example in its place.");
}

async function addFiles(files) {
  const notes = [];
  for (const file of files) notes.push(...(await addFile(file)));
  notify(notes.join("\n"));
}

/** Gives what there is to tell of the file. */
async function addFile(file) {
  const data = await file.arrayBuffer().catch(() => null); // which fails for a folder
  const reply = data && (await ask({ kind: "read", name: file.name, base64: base64(new Uint8Array(data)) }));
  const messages = reply?.problems.map(({ message }) => message) ?? [];
  if (!reply?.result) return [`${file.name} was not added.`, ...messages];
  const [name, table] = reply.result;
  const outcome = putTable(facts, name, table) ? "has replaced" : "is now";
  return [`${file.name} ${outcome} the table ${name}.`, ...messages];
}

function runOnControlEnter(event) {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  event.stopPropagation(); // or an editor would add a line
  run();
}

byId("example").append(...Object.keys(EXAMPLES).map((name) => html("option", {}, name)));
byId("example").onchange = ({ target }) => {
  if (!target.value) return;
  history.pushState(null, "", location.pathname); // so that Back returns to what was being written
  loadExample(target.value);
  saveLink();
};
byId("dialect").onchange = ({ target }) => {
  rules.setLanguage(target.value);
  edited();
};
byId("run").onclick = run;
byId("stop").onclick = stop;
byId("share").onclick = copyLink;
window.addEventListener("keydown", runOnControlEnter, { capture: true });
window.addEventListener("hashchange", loadAddress);
listenForFiles(addFiles);
// A rule that never ends must not keep its own correction from running.
setInterval(() => python.timeWasted > PATIENCE && python.abandon(), 500);
loadAddress();
