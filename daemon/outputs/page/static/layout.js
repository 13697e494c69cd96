// Places the nodes on the map. Positions depend on the topology alone, never on a figure or a status.

import { GOLDEN_ANGLE, spread } from "./stress.js";

// Until the network has changed by this share, new nodes are fitted in and the others stay put.
const CHANGE_FOR_NEW_LAYOUT = 0.25;

export function bounds(places) {
  const box = { left: Infinity, right: -Infinity, top: Infinity, bottom: -Infinity };
  for (const { x, y } of places) {
    [box.left, box.right] = [Math.min(box.left, x), Math.max(box.right, x)];
    [box.top, box.bottom] = [Math.min(box.top, y), Math.max(box.bottom, y)];
  }
  return { ...box, width: box.right - box.left, height: box.bottom - box.top };
}

function neighboursOf({ nodes, links }) {
  const neighbours = new Map(nodes.map((node) => [node, new Set()]));
  for (const { node, peer } of links) {
    if (neighbours.has(peer) && peer !== node) {
      neighbours.get(node).add(peer);
      neighbours.get(peer).add(node);
    }
  }
  return neighbours;
}

function* components(neighbours) {
  const reached = new Set();
  for (const start of neighbours.keys()) {
    if (reached.has(start)) continue;
    const component = new Set([start]);
    for (const node of component) {
      reached.add(node);
      for (const next of neighbours.get(node)) component.add(next);
    }
    yield [...component];
  }
}

/** Lays out each connected component by itself, and sets them in rows, the largest first. */
async function placeAll(neighbours) {
  const parts = [];
  for (const names of components(neighbours)) {
    const numbers = new Map(names.map((name, number) => [name, number]));
    const spots = await spread(
      names.map((name) => Array.from(neighbours.get(name), (next) => numbers.get(next))),
    );
    parts.push({ names, spots, box: bounds(spots) });
  }
  parts.sort((one, other) => other.names.length - one.names.length);
  const rowWidth = Math.sqrt(
    2.5 * parts.reduce((area, { box }) => area + (box.width + 1) * (box.height + 1), 0),
  );
  const places = new Map();
  let [left, top, rowHeight] = [0, 0, 0];
  for (const { names, spots, box } of parts) {
    if (left && left + box.width > rowWidth) [left, top, rowHeight] = [0, top + rowHeight + 1, 0];
    spots.forEach(({ x, y }, at) =>
      places.set(names[at], { x: left + x - box.left, y: top + y - box.top }),
    );
    [left, rowHeight] = [left + box.width + 1, Math.max(rowHeight, box.height)];
  }
  return places;
}

/** The emptiest of a few spots around the node's neighbours, or beside the map if it has none. */
function spotFor(neighbours, places) {
  const taken = [...places.values()];
  const near = [...neighbours].map((node) => places.get(node)).filter(Boolean);
  const box = bounds(near.length ? near : taken);
  const [x, y] = [near.length ? box.left + box.width / 2 : box.right, box.top + box.height / 2];
  const spots = Array.from({ length: 13 }, (_, turn) => {
    const spot = {
      x: x + 0.8 * Math.cos(turn * GOLDEN_ANGLE),
      y: y + 0.8 * Math.sin(turn * GOLDEN_ANGLE),
    };
    return {
      spot,
      clearance: taken.reduce(
        (least, other) => Math.min(least, (other.x - spot.x) ** 2 + (other.y - spot.y) ** 2),
        Infinity,
      ),
    };
  });
  return spots.reduce((best, each) => (each.clearance > best.clearance ? each : best)).spot;
}

export class Layout {
  #places = new Map();
  #laidOut = new Map();

  /** A map from each node's name to its `{x, y}`, in hops. */
  async place(network) {
    const neighbours = neighboursOf(network);
    let [size, added] = [0, 0];
    for (const [node, peers] of neighbours) {
      const before = this.#laidOut.get(node);
      size += 1 + peers.size;
      added += before ? [...peers].filter((peer) => !before.has(peer)).length : 1 + peers.size;
    }
    if (added > CHANGE_FOR_NEW_LAYOUT * size) {
      this.#places = await placeAll(neighbours);
      this.#laidOut = neighbours;
    }
    for (const [node, peers] of neighbours) {
      if (!this.#places.has(node)) this.#places.set(node, spotFor(peers, this.#places));
    }
    return new Map(network.nodes.map((node) => [node, this.#places.get(node)]));
  }
}
