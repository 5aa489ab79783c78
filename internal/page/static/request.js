// The page's side of the controller's HTTP interface.
import { askForSecret, secretInUse, useSecret } from "./secret.js";

// A Refusal is the controller's own answer. After any other error, nobody knows what it did.
export class Refusal extends Error {}

// Locked means that the user declined to give a secret.
export class Locked extends Refusal {}

let declined = false;

// unlock lets reads ask for a secret again.
export const unlock = () => (declined = false);

// request posts the body, if there is one. A change needs the admin secret, and so may a read.
export async function request(path, patience, body, { admin = Boolean(body) } = {}) {
  // An admin secret is kept only once it has served, so that a slip in typing it does not lose the viewers'.
  for (let untried; ; ) {
    const kept = secretInUse();
    const secret = untried ?? kept;
    // A header holds only ASCII; anything else is a wrong secret anyway.
    const headers = secret ? { Authorization: "Bearer " + secret.replace(/[^ -~]/g, "?") } : {};
    const response = await fetch(path, { method: body ? "POST" : "GET", body, headers, cache: "no-store", signal: AbortSignal.timeout(patience) });
    const wantsSecret = response.status === 401 || (response.status === 403 && response.headers.has("WWW-Authenticate"));
    if (!wantsSecret) {
      if (untried) useSecret(untried);
      if (response.ok) return response;
      const { error } = await response.json().catch(() => ({}));
      throw typeof error === "string" ? new Refusal(error) : new Error(`a proxy answered ${response.status}`);
    }
    if (kept !== secretInUse()) continue;
    const typed = (admin || !declined) && await askForSecret({ admin, refused: Boolean(untried || (secret && response.status === 401)) });
    if (!typed) {
      declined ||= !admin;
      throw new Locked(admin ? "nothing was changed, as this needs the admin secret" : "this controller shows its mesh only to those who have a secret");
    }
    if (admin) untried = typed;
    else useSecret(typed);
  }
}

export const getJSON = async (path, patience = 10_000) => (await request(path, patience)).json();
export const post = async (path, value) => (await request(path, 60_000, JSON.stringify(value))).json();

// follower returns a function that keeps asking for the address that it is given, or for nothing, but only once
// the last answer's life is over. A new address first calls onAnswer with nothing.
export function follower(lifeOf, onAnswer) {
  let current;
  return (address) => {
    if (address !== current?.address) {
      current = { address, due: 0 };
      onAnswer();
    }
    const asked = current;
    if (!address || performance.now() < asked.due) return;
    asked.due = Infinity;
    getJSON(address).then((answer) => {
      asked.due = performance.now() + lifeOf(answer);
      if (asked === current) onAnswer(answer);
    }, (error) => {
      asked.due = 0;
      // Any other failure leaves what is there, as the header reports a controller that is away.
      if (asked === current && error instanceof Refusal) onAnswer(undefined, error);
    });
  };
}
