// Joins the feed to the views, and keeps the chosen link and route in the address.

import { ask, hasToken, Refusal, useToken } from "./daemon.js";
import { Detail } from "./detail.js";
import { $, html, setText, statusTag, warningTag } from "./dom.js";
import { Feed, keyOf, withoutFigures } from "./feed.js";
import { count, counted, seconds } from "./format.js";
import { NetworkMap } from "./map.js";
import { RouteFinder } from "./route.js";
import { LinkTable, STATUSES, worstOf } from "./table.js";

let network = { nodes: [], links: [] };
let live = false;

const detail = new Detail();
const map = new NetworkMap({ onLink: pick, onNode: (node) => finder.pickNode(node) });
const table = new LinkTable({ onLink: pick, onMatches: (keys) => map.mark({ matches: keys }) });
const finder = new RouteFinder({
  onLink: pick,
  onPath: (route) => map.mark(route),
  onAsked: writeAddress,
});
const feed = new Feed(showTick, showGap);

function choose(link) {
  const key = link && keyOf(link.node, link.link);
  detail.choose(link);
  table.choose(key);
  map.mark({ chosen: key });
}

function pick(link) {
  choose(link);
  writeAddress();
  detail.reveal();
}

function writeAddress() {
  history.replaceState(null, "", `#${new URLSearchParams({ ...detail.chosen, ...finder.query })}`);
}

function readAddress() {
  const { node, link, ...route } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  choose(node && link ? { node, link } : null);
  finder.setQuery(route);
}

function showConnection(state, text) {
  $("#connection").dataset.state = state;
  setText($("#connection"), text);
  document.title = state === "lost" ? "Disconnected · linkdelay" : "linkdelay";
  $("#sign-in").hidden = state !== "locked";
  $("main").hidden = state === "locked";
}

function showNetwork() {
  const { nodes, links } = network;
  const tallies = STATUSES.map((status) => [
    status,
    links.filter((link) => link.status === status).length,
  ])
    .filter(([, tally]) => tally)
    .map(([status, tally]) =>
      Object.assign(statusTag(status), { textContent: `${count(tally)} ${status}` }),
    );
  const size = html(
    "span",
    {},
    `${counted(nodes.length, "node")}, ${counted(links.length, "link")}`,
  );
  const warned = links.filter((link) => link.warnings.length).length;
  if (warned) tallies.push(warningTag(`${count(warned)} with warnings`));
  $("#totals").replaceChildren(...(live ? [size, ...tallies] : []));
  map.show(network);
  table.show(links);
}

async function showTick(tick) {
  [network, live] = [tick, true];
  if ($("#connection").dataset.state !== "live") setText($("#notice"), "");
  showConnection("live", `Live, every ${seconds(tick.interval)}`);
  if (!detail.chosen && tick.links.length) choose(worstOf(tick.links));
  // Asked before any drawing, so that the answers come from the same tick.
  const answers = [detail.refresh(), finder.refresh(tick), showReadiness()];
  showNetwork();
  await Promise.all(answers);
}

async function showReadiness() {
  let text = network.links.length
    ? ""
    : "No links yet. They appear an interval after a report; the log says why any is refused.";
  try {
    await ask("readyz");
  } catch (error) {
    if (error instanceof Refusal && error.status === 503)
      text = `The daemon is not ready: ${error.message}.`;
  }
  if (live) setText($("#notice"), text);
}

function showGap(state, { cause, heard }) {
  const since = heard ? ` It last answered at ${new Date(heard).toLocaleTimeString()}.` : "";
  const [label, notice] = {
    lost: [
      "Disconnected",
      `Lost the daemon${cause ? ` (${cause})` : ""}.${since} Figures are hidden until it is back. Still trying.`,
    ],
    locked: ["Token needed", hasToken() ? "The daemon refused that token." : ""],
    paused: ["Paused", ""],
  }[state];
  showConnection(state, label);
  setText($("#notice"), notice);
  if (state === "locked") $("#sign-in input").focus();
  if (live) {
    [network, live] = [{ nodes: network.nodes, links: network.links.map(withoutFigures) }, false];
    showNetwork();
    detail.suspend();
    finder.suspend();
  }
}

$("#sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(event.target.elements.token.value);
  event.target.reset();
  feed.retry();
});
addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches("input, select")) {
    event.preventDefault();
    $("#search").focus();
  }
});
addEventListener("hashchange", readAddress);

setText($("#notice"), "");
readAddress();
feed.run();
