// Lays map tiles behind the mesh, if the operator has said where they are.
import { $, html, printable, reconcile, set } from "./dom.js";

const [tileSize, deepestZoom] = [256, 19];
const elements = new Map();

export function drawTiles({ ground, tiles }, view) {
  const wanted = new Map();
  if (ground && tiles.url) {
    const world = view.scale / ground.unit; // its width in pixels
    const z = Math.max(0, Math.min(deepestZoom, Math.round(Math.log2(world / tileSize))));
    const size = world / 2 ** z;
    const corner = view.toScreen({ x: -ground.x / ground.unit, y: -ground.y / ground.unit });
    const visible = (start, length) => {
      const [first, last] = [Math.max(0, Math.floor(-start / size)), Math.min(2 ** z - 1, Math.floor((length - start) / size))];
      return Array.from({ length: last - first + 1 }, (_, i) => first + i);
    };
    for (const x of visible(corner.x, view.width)) {
      for (const y of visible(corner.y, view.height)) {
        const url = tiles.url.replaceAll("{z}", z).replaceAll("{x}", x).replaceAll("{y}", y);
        wanted.set(url, { "--x": `${corner.x + x * size}px`, "--y": `${corner.y + y * size}px`, "--size": `${Math.ceil(size)}px` });
      }
    }
  }
  // Public tile servers refuse requests that name no site.
  reconcile($("tiles"), elements, wanted, (src) => html("img", { alt: "", referrerpolicy: "origin", src }), set);
  const credit = wanted.size > 0 ? printable(tiles.attribution) : "";
  if ($("credit").textContent !== credit) $("credit").textContent = credit;
}
