// The page's side of the worker: it starts Python when that is needed, asks one thing at a time, and can stop it.

/** The error of every request that was open when Python was stopped. */
export class Stopped extends Error {}

// A worker has the page's security policy only if it starts from a blob.
const entry = `import ${JSON.stringify(new URL("worker.js", import.meta.url).href)};`;
const ENTRY_URL = URL.createObjectURL(new Blob([entry], { type: "text/javascript" }));

export class Python {
  #worker = null;
  #queue = []; // the open requests; once Python is ready, it is working on the first
  #busySince = 0;
  isReady = false;

  /** Gives the bridge's reply, or null if `isWanted()` is false by the time that the request's turn comes. */
  ask(request, isWanted = () => true) {
    return new Promise((resolve, reject) => {
      this.#queue.push({ request, isWanted, resolve, reject });
      if (!this.#worker) this.#start();
      else if (this.isReady && this.#queue.length === 1) this.#sendNext();
    });
  }

  /** How many milliseconds Python has spent on a request whose answer is no longer wanted, if it is on one. */
  get timeWasted() {
    return this.isReady && this.#queue[0]?.isWanted() === false ? performance.now() - this.#busySince : 0;
  }

  stop(reason = new Stopped()) {
    if (this.#worker) {
      this.#worker.onmessage = this.#worker.onerror = null;
      this.#worker.terminate();
    }
    this.#worker = null;
    this.isReady = false;
    for (const { reject } of this.#queue.splice(0)) reject(reason);
  }

  /** Gives up the request that Python is working on. The others go to a new Python. */
  abandon() {
    const waiting = this.#queue.splice(1);
    this.stop();
    this.#queue = waiting;
    this.#start();
  }

  #start() {
    this.#worker = new Worker(ENTRY_URL, { type: "module" });
    this.#worker.onerror = ({ message = "It did not load." }) =>
      this.stop(new Error(`Python failed. Press Run to start it again.\n${message}`));
    this.#worker.onmessage = ({ data }) => {
      if (this.isReady) this.#queue.shift().resolve(JSON.parse(data));
      this.isReady = true;
      this.#sendNext();
    };
  }

  #sendNext() {
    while (this.#queue[0]?.isWanted() === false) this.#queue.shift().resolve(null);
    this.#busySince = performance.now();
    if (this.#queue.length) this.#worker.postMessage(JSON.stringify(this.#queue[0].request));
  }
}
