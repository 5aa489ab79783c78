#!/usr/bin/env python3
"""A planner for Copse: each router takes its cheapest path to a root."""
import heapq, json, sys

mesh = json.load(sys.stdin)
nodes = {n["id"]: n.get("properties", {}) for n in mesh["nodes"]}
links = {id: [] for id in nodes}
for l in mesh["links"]:
    links[l["source"]].append((l["target"], l["cost"]))
    links[l["target"]].append((l["source"], l["cost"]))
parents = {}


def grow(roots):
    queue = sorted((0, id, "") for id in roots)
    while queue:
        cost, id, parent = heapq.heappop(queue)
        if id not in parents:
            parents[id] = parent or None
            penalty = 1000 if nodes[id].get("drained") else 0
            for other, more in links[id]:
                heapq.heappush(queue, (cost + more + penalty, other, id))


if mesh["properties"]["tree"] == "forest":
    grow(id for id in nodes if nodes[id].get("gateway"))
else:  # one tree for each connected part
    for id in sorted(nodes, key=lambda id: not nodes[id].get("root")):
        grow([id])
json.dump({"parents": parents}, sys.stdout)
