// Sends queries to the daemon. Addresses are relative, so the page works under any path prefix.

const TOKEN_KEY = `linkdelay token ${location.pathname}`;
const TIMEOUT_MS = 30_000;
const SLOW_MS = 3000;
// The daemon reads no longer header than about this.
export const LONGEST_TOKEN = 8000;

/** The daemon answered with an error status. */
export class Refusal extends Error {
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

// Storage throws where the browser forbids it, and the token then lasts until a reload.
let token = "";
try {
  token = sessionStorage.getItem(TOKEN_KEY) ?? "";
} catch {}

export const hasToken = () => token !== "";

export function tryToken(text) {
  token = text.trim();
}

/** Only a token that has worked outlasts a reload. */
export function keepToken() {
  try {
    sessionStorage.setItem(TOKEN_KEY, token);
  } catch {}
}

/** The decoded answer, or null if it has no content. */
export async function ask(path, query = {}, signal = undefined) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    cache: "no-store",
    signal: signal ?? AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.status === 204) return null;
  if (response.ok) return response.json();
  const body = await response.json().catch(() => null);
  throw new Refusal(response.status, body?.error ?? `HTTP status ${response.status}`);
}

/**
 * Keeps one part of the page up to date, with one query at a time, so that a slow one holds up
 * nothing else. While an answer is slow to come, the part is marked as busy.
 */
export class Question {
  #abort = null;
  #again = false;

  constructor(part, path, { onAnswer, onFailure }) {
    Object.assign(this, { part, path, onAnswer, onFailure });
  }

  /** The answer that is on its way, if any, will not be shown. */
  drop() {
    this.#abort?.abort();
    [this.#abort, this.#again] = [null, false];
    this.part.removeAttribute("aria-busy");
  }

  /** If the last query is unanswered, this one follows it. Call `drop` first if they differ. */
  async ask(query) {
    this.#again = this.#abort !== null;
    if (this.#again) return;
    const abort = (this.#abort = new AbortController());
    const timers = [
      setTimeout(() => this.#abort === abort && this.part.setAttribute("aria-busy", true), SLOW_MS),
      setTimeout(() => abort.abort(), TIMEOUT_MS),
    ];
    const [answer, error] = await ask(this.path, query, abort.signal).then(
      (answer) => [answer],
      (error) => [null, error],
    );
    timers.forEach(clearTimeout);
    if (this.#abort !== abort) return;
    const again = this.#again;
    this.drop();
    if (!error) this.onAnswer(answer);
    else this.onFailure(error instanceof Refusal ? error.message : "The daemon did not answer.");
    if (again) this.ask(query);
  }
}
