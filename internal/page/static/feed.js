// Keeps the scene and the events coming.
import { getJSON, request } from "./request.js";

const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));

// watchScene fetches the scene for ever, and returns a function that asks for it sooner.
// It polls as well because a node can change its parent without an event.
export function watchScene(onScene, onFailure) {
  let hurry;
  (async () => {
    for (;;) {
      const hurried = new Promise((resolve) => (hurry = resolve));
      const began = performance.now();
      const scene = await getJSON("scene").catch(onFailure);
      try {
        if (scene) onScene(scene);
      } catch (error) {
        reportError(error); // the next scene may fare better
      }
      // However large the mesh or slow the path, spend most of the time idle.
      await sleep(Math.min(2000, Math.max(100, 3 * (performance.now() - began))));
      await Promise.race([hurried, sleep(document.hidden ? 30_000 : scene?.status.settled === false ? 400 : 2000)]);
    }
  })();
  document.addEventListener("visibilitychange", () => hurry());
  return () => document.hidden || hurry();
}

// watchEvents gives onEvents each new event, oldest first. It calls onGap before any that do not follow
// on from the last: at the start, after a long absence, and from a controller with another store.
// EventSource cannot send the secret, so this reads the stream itself.
export async function watchEvents(onEvents, onGap) {
  for (let last; ; await sleep(1000)) {
    try {
      const latest = (await getJSON("api/v1/events?limit=1"))?.at(-1)?.number ?? 0;
      if (last === undefined || latest < last || latest > last + 100) {
        last = latest;
        onGap();
      }
      // Starting over now and then recovers from a connection that died in silence.
      const stream = await request(`api/v1/events/stream?after=${last}`, 120_000);
      const reader = stream.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let rest = "", chunk; !(chunk = await reader.read()).done; ) {
        const lines = (rest + chunk.value).split("\n");
        rest = lines.pop();
        const fresh = lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice(6)));
        if (fresh.length === 0) continue;
        last = fresh.at(-1).number;
        onEvents(fresh);
      }
    } catch {
      // watchScene reports a controller that is away.
    }
  }
}
