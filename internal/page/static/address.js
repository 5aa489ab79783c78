// The selection lives in the page's address, so that it can be shared.

export const addressOf = (node) => "#" + new URLSearchParams({ node });

// If the link is gone by the time that its address is opened, that shows its first router.
export const addressOfLink = (node, to, link) => "#" + new URLSearchParams({ node, to, ...(link && { link }) });

// addressIn gives the address of what an event, or a change to a path, concerns.
export function addressIn({ nodes, link }) {
  if (link && nodes?.length === 2) return addressOfLink(...nodes, link);
  return nodes?.length > 0 ? addressOf(nodes[0]) : undefined;
}

// selectionIn returns a node, or a link, or neither.
export function selectionIn(mesh) {
  const asked = new URLSearchParams(location.hash.slice(1));
  const [node, to] = ["node", "to"].map((name) => mesh.nodes.get(asked.get(name)));
  const between = to && to !== node ? node?.wires.filter((l) => l.a === to || l.b === to) ?? [] : [];
  const link = between.find((l) => (l.id ?? null) === asked.get("link")) ?? (asked.has("link") ? undefined : between[0]);
  return link ? { link } : { node };
}
