// Shortens long names, so that those that differ still look different.

const longest = 24;

function groups(items, keyOf) {
  const all = new Map();
  for (const item of items) all.get(keyOf(item))?.push(item) ?? all.set(keyOf(item), [item]);
  return [...all.values()].filter((group) => group.length > 1);
}

const cut = (...pieces) => pieces.map((letters) => letters.join("")).join("…");

// shortenNames gives each node a short name.
export function shortenNames(nodes) {
  for (const n of nodes) {
    const letters = [...n.name];
    n.short = letters.length > longest ? cut(letters.slice(0, 11), letters.slice(-12)) : n.name;
  }
  // Those that differ only in the middle show where they begin to.
  for (const alike of groups(nodes, (n) => n.short)) {
    const first = [...alike[0].name];
    const parting = alike.map((n) => [...n.name, ""].findIndex((letter, i) => letter !== (first[i] ?? ""))).filter((i) => i >= 0);
    if (parting.length === 0) continue;
    const at = Math.min(...parting);
    for (const n of alike) {
      const letters = [...n.name];
      n.short = cut(letters.slice(0, 6), letters.slice(at - 3, at + 7), letters.slice(-6));
    }
  }
  for (const alike of groups(nodes, (n) => n.short)) {
    for (const n of alike) n.short += ` (${[...n.id].slice(-4).join("")})`;
  }
}
