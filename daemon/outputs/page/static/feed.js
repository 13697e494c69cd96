// Polls the daemon for each new tick, and reports when the last figures are no longer current.

import { ask, hasToken, keepToken, Refusal } from "./daemon.js";

const MIN_PAUSE_MS = 700;
const MAX_PAUSE_MS = 3000;
const SILENCE_LIMIT_MS = 8000;

export const keyOf = (node, link) => JSON.stringify([node, link]);

const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

/** Seven digits is all that a 32-bit float holds. Rounding to them gives 0.01 for 0.0099999998. */
const figuresOf = (base64) =>
  Array.from(new Float32Array(bytesOf(base64).buffer), (value) =>
    Number.isFinite(value) ? Number(value.toPrecision(7)) : null,
  );

function rowsOf({ names, figures, warnings, local_only }) {
  const { node, link, peer, status } = names;
  const { delay, cost, idle, load, loss, p99 } = Object.fromEntries(
    Object.entries(figures).map(([name, column]) => [name, figuresOf(column)]),
  );
  const localOnly = bytesOf(local_only);
  return node.map((_, at) => ({
    key: keyOf(node[at], link[at]),
    node: node[at],
    link: link[at],
    peer: peer[at],
    status: status[at],
    warnings: warnings[at] ?? [],
    localOnly: delay[at] !== null && localOnly[at] === 1,
    delay: delay[at],
    cost: cost[at],
    idle: idle[at],
    load: load[at],
    loss: loss[at],
    p99: p99[at],
  }));
}

export function withoutFigures({ key, node, link, peer }) {
  return {
    key,
    node,
    link,
    peer,
    status: "unknown",
    warnings: [],
    localOnly: false,
    delay: null,
    cost: null,
    idle: null,
    load: null,
    loss: null,
    p99: null,
  };
}

/**
 * Calls `onTick({nodes, classes, links, interval})` for each new tick. Calls
 * `onGap(state, detail)` when the figures must go: "lost", "locked" or, in a hidden tab, "paused".
 */
export class Feed {
  #seen = "";
  #heard = null;
  #waitingSince = Date.now();
  #state = null;
  #wake = () => {};

  constructor(onTick, onGap) {
    Object.assign(this, { onTick, onGap });
  }

  async run() {
    // Silence is measured by the wall clock, which unlike a timer runs while the computer sleeps.
    setInterval(() => {
      const silent = Math.abs(Date.now() - this.#waitingSince) > SILENCE_LIMIT_MS;
      if (silent && !document.hidden && !["lost", "locked"].includes(this.#state))
        this.#gap("lost");
    }, 500);
    document.addEventListener("visibilitychange", () => {
      if (!document.hidden) this.retry();
      else if (this.#state === "live") this.#gap("paused");
    });
    for (;;) {
      const began = performance.now();
      if (!document.hidden) await this.#poll();
      // A daemon or a browser that is slow to answer is asked less often.
      const pause = Math.min(
        Math.max(3 * (performance.now() - began), MIN_PAUSE_MS),
        MAX_PAUSE_MS,
      );
      await new Promise((resolve) => {
        this.#wake = resolve;
        if (this.#state !== "locked") setTimeout(resolve, pause);
      });
    }
  }

  retry() {
    this.#waitingSince = Date.now();
    this.#wake();
  }

  async #poll() {
    const asked = Date.now();
    let overview, links;
    try {
      overview = await ask("page/overview", { seen: this.#seen });
      links = overview && rowsOf(overview);
    } catch (error) {
      // A proxy may refuse a long token as a bad request, before the daemon sees it.
      const locked = error.status === 401 || (hasToken() && [400, 431].includes(error.status));
      this.#gap(locked ? "locked" : "lost", error instanceof Refusal ? error.message : null);
      return;
    }
    if (document.hidden) return;
    // An answer that took this long may hold figures that are just as old, so it is dropped.
    if (Date.now() - asked > SILENCE_LIMIT_MS) return;
    this.#heard = this.#waitingSince = Date.now();
    if (overview === null) return;
    this.#seen = overview.tick;
    if (this.#state !== "live") keepToken();
    this.#state = "live";
    const { nodes, classes, interval_seconds: interval } = overview;
    this.onTick({ nodes, classes, links, interval });
  }

  #gap(state, cause = null) {
    this.#seen = "";
    this.#state = state;
    this.onGap(state, { cause, heard: this.#heard });
  }
}
