// The map's geometry in pixels. A link is an arrow from its node halfway to its peer, where it meets
// the arrow of the opposite direction.

import { GOLDEN_ANGLE } from "./stress.js";

const STUB_RADII = 8;
const REACH_PIXELS = 9;

/** `project` takes a place to pixels; `spacing` is about how many pixels lie between nodes. */
export function buildScene(links, places, project, spacing) {
  const nodes = new Map(
    Array.from(places, ([name, place]) => [name, { name, ...project(place), bundles: new Map() }]),
  );
  for (const link of links) {
    const bundles = nodes.get(link.node)?.bundles;
    const peer = link.peer === link.node ? undefined : nodes.get(link.peer);
    if (bundles?.has(peer)) bundles.get(peer).push(link);
    else bundles?.set(peer, [link]);
  }
  // Short names go inside their nodes.
  const radius = Math.min(
    Math.max(spacing / 7, 1.8),
    [...nodes.keys()].every((name) => name.length <= 3) ? 17 : 11,
  );
  const arrows = [];
  for (const node of nodes.values()) {
    for (const [peer, bundle] of node.bundles) {
      bundle.forEach((link, lane) =>
        arrows.push(
          peer
            ? towards(link, node, peer, lane, bundle.length, radius)
            : stub(link, node, lane, radius),
        ),
      );
    }
  }
  return { nodes: [...nodes.values()], arrows, radius };
}

/** Parallel links run side by side, in the same order from both ends. */
function towards(link, node, peer, lane, lanes, radius) {
  const distance = Math.hypot(peer.x - node.x, peer.y - node.y) || 1;
  const [dx, dy] = [(peer.x - node.x) / distance, (peer.y - node.y) / distance];
  const aside =
    (lane - (lanes - 1) / 2) *
    Math.min(radius, (2 * radius) / lanes) *
    (node.name < peer.name ? 1 : -1);
  return {
    link,
    x: node.x - dy * aside,
    y: node.y + dx * aside,
    dx,
    dy,
    length: distance / 2,
    oneWay: !peer.bundles.has(node),
  };
}

/** A link without a peer is a short arrow that points away from its node. */
function stub(link, node, lane, radius) {
  const angle = lane * GOLDEN_ANGLE - Math.PI / 4;
  return {
    link,
    x: node.x,
    y: node.y,
    dx: Math.cos(angle),
    dy: Math.sin(angle),
    length: STUB_RADII * Math.min(radius, 12),
  };
}

export const along = (arrow, distance) => [
  arrow.x + arrow.dx * distance,
  arrow.y + arrow.dy * distance,
];

function nearest(things, distanceTo, reach) {
  let found;
  for (const thing of things) {
    const distance = distanceTo(thing);
    if (distance < reach) [found, reach] = [thing, distance];
  }
  return found;
}

/** `{node}` or `{link}` under the pointer, if any. */
export function findAt({ nodes, arrows, radius }, x, y) {
  const node = nearest(nodes, (each) => Math.hypot(each.x - x, each.y - y), radius + 3);
  if (node) return { node: node.name };
  const arrow = nearest(
    arrows,
    (each) => {
      const distance = Math.min(
        Math.max((x - each.x) * each.dx + (y - each.y) * each.dy, 0),
        each.length,
      );
      const [nearX, nearY] = along(each, distance);
      return Math.hypot(nearX - x, nearY - y);
    },
    REACH_PIXELS,
  );
  return { link: arrow?.link };
}
