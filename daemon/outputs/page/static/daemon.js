// Sends queries to the daemon. Addresses are relative, so the page works under any path prefix.

const TOKEN_KEY = `linkdelay token ${location.pathname}`;
const TIMEOUT_MS = 30_000;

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

export function useToken(text) {
  token = text.trim();
  try {
    sessionStorage.setItem(TOKEN_KEY, token);
  } catch {}
}

/** The decoded answer, or null if it has no content. */
export async function ask(path, query = {}) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    cache: "no-store",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.status === 204) return null;
  if (response.ok) return response.json();
  const body = await response.json().catch(() => null);
  throw new Refusal(response.status, body?.error ?? `HTTP status ${response.status}`);
}

/** Shows the outcome of the latest question only, so a slow answer cannot replace a newer one. */
export class Latest {
  #asked = 0;

  drop() {
    this.#asked += 1;
  }

  async show(question, onAnswer, onFailure) {
    const mine = ++this.#asked;
    let answer;
    try {
      answer = await question;
    } catch (error) {
      if (mine === this.#asked)
        onFailure(error instanceof Refusal ? error.message : "The daemon did not answer.");
      return;
    }
    if (mine === this.#asked) onAnswer(answer);
  }
}
