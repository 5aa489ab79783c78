// The page's side of the controller's HTTP interface.
import { $, printable } from "./dom.js";

const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));

// A link may carry the secret after #, which a browser sends to no server.
export function takeSecretFromAddress() {
  const secret = new URLSearchParams(location.hash.slice(1)).get("secret");
  if (secret === null) return;
  sessionStorage.setItem("secret", secret);
  history.replaceState(null, "", location.pathname);
  $("login").close();
}

let asking = null;

function askForSecret(wasWrong, forChange) {
  asking ??= new Promise((done) => {
    $("login-reason").textContent = wasWrong
      ? "The controller refused that secret. It is not the routers' token."
      : forChange ? "Changes need the controller's admin secret."
      : "This controller shows its mesh only to those who have its admin secret.";
    $("login").onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("secret", $("secret").value.trim());
      $("secret").value = "";
      $("login").close();
    };
    $("login").onclose = () => {
      asking = null;
      done();
    };
    $("login").showModal();
  });
  return asking;
}

// request posts the body, if there is one. Only then may the user decline to give the secret.
async function request(path, patience, body) {
  for (;;) {
    const secret = sessionStorage.getItem("secret");
    // A header holds only ASCII; anything else is a wrong secret anyway.
    const headers = secret ? { Authorization: "Bearer " + secret.replace(/[^ -~]/g, "?") } : {};
    const response = await fetch(path, { method: body ? "POST" : "GET", body, headers, cache: "no-store", signal: AbortSignal.timeout(patience) });
    if (response.ok) return response;
    const refusal = await response.json().catch(() => ({}));
    if (response.status !== 401) throw new Error(printable(refusal.error ?? `it answered ${response.status}`));
    if (secret === sessionStorage.getItem("secret")) await askForSecret(Boolean(secret), Boolean(body));
    if (body && secret === sessionStorage.getItem("secret")) throw new Error("Nothing was changed, as this needs the admin secret.");
  }
}

export const getJSON = async (path) => (await request(path, 10_000)).json();
export const post = async (path, value) => (await request(path, 60_000, JSON.stringify(value))).json();

// watchScene fetches the scene for ever, and returns a function that asks for it sooner.
// It polls as well because a node can change its parent without an event.
export function watchScene(onScene, onFailure) {
  let hurry;
  (async () => {
    for (;;) {
      const hurried = new Promise((resolve) => (hurry = resolve));
      const began = performance.now();
      let pause = 2000;
      try {
        const scene = await getJSON("scene");
        onScene(scene);
        if (!scene.status.settled) pause = 400;
      } catch (error) {
        onFailure(error);
      }
      // However large the mesh or slow the path, spend most of the time idle.
      await sleep(Math.min(2000, Math.max(100, 3 * (performance.now() - began))));
      await Promise.race([hurried, sleep(document.hidden ? 30_000 : pause)]);
    }
  })();
  document.addEventListener("visibilitychange", () => hurry());
  return () => document.hidden || hurry();
}

// watchEvents gives onEvents the latest events, oldest first, whenever there are more.
// EventSource cannot send the secret, so this reads the stream itself.
export async function watchEvents(limit, onEvents) {
  for (; ; await sleep(1000)) {
    try {
      let events = (await getJSON(`api/v1/events?limit=${limit}`)) ?? [];
      onEvents(events);
      // Starting over now and then recovers from a connection that died in silence.
      const stream = await request(`api/v1/events/stream?after=${events.at(-1)?.number ?? 0}`, 120_000);
      const reader = stream.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let rest = "", chunk; !(chunk = await reader.read()).done; ) {
        const lines = (rest + chunk.value).split("\n");
        rest = lines.pop();
        const fresh = lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice(6)));
        if (fresh.length > 0) onEvents((events = events.concat(fresh).slice(-limit)));
      }
    } catch {
      // watchScene reports a controller that is away.
    }
  }
}
