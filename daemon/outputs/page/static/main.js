// Joins the feed to the views, and keeps the chosen link and route in the address.

import { ask, hasToken, LONGEST_TOKEN, Refusal, tryToken } from "./daemon.js";
import { Detail } from "./detail.js";
import { $, html, statusTag, update, warningTag } from "./dom.js";
import { Feed, keyOf, withoutFigures } from "./feed.js";
import { count, counted, seconds } from "./format.js";
import { NetworkMap } from "./map.js";
import { RouteFinder } from "./route.js";
import { LinkTable, STATUSES, worstOf } from "./table.js";

let network = { nodes: [], links: [] };
let live = false;
let tokensTried = 0;

const detail = new Detail();
const map = new NetworkMap({ onLink: pick, onNode: (node) => finder.pickNode(node) });
const table = new LinkTable({ onLink: pick, onMatches: (keys) => map.mark({ matches: keys }) });
const finder = new RouteFinder({
  onLink: pick,
  onPath: (route) => map.mark(route),
  onAsked: () => writeAddress("pushState"),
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
  writeAddress("pushState");
  detail.reveal();
}

function chooseByDefault() {
  if (detail.chosen || !live || !network.links.length) return;
  choose(worstOf(network.links));
  writeAddress("replaceState");
}

/** What the user chooses is pushed, so that Back undoes it. */
function writeAddress(how) {
  const address = `#${new URLSearchParams({ ...detail.chosen, ...finder.query })}`;
  if (address !== location.hash) history[how](null, "", address);
}

function readAddress() {
  const given = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const { node, link, add_bps: formerName, ...route } = given;
  choose(node && link ? { node, link } : null);
  finder.setQuery({ adding: formerName, ...route });
  chooseByDefault();
}

function showConnection(state, text) {
  $("#connection").dataset.state = state;
  update($("#connection"), text);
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
  update($("#totals"), ...(live ? [size, ...tallies] : []));
  map.show(network);
  table.show(links);
}

function showTick(tick) {
  [network, live] = [tick, true];
  if ($("#connection").dataset.state !== "live") update($("#notice"), "");
  showConnection("live", `Live, every ${seconds(tick.interval)}`);
  // Asked before any drawing, so that the answers come from the same tick.
  detail.refresh();
  chooseByDefault();
  finder.refresh(tick);
  showReadiness();
  showNetwork();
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
  if (live) update($("#notice"), text);
}

const refusal = () =>
  `The daemon refused that token${tokensTried > 1 ? ` too (try ${tokensTried})` : ""}.`;

function showGap(state, { cause, heard }) {
  const since = heard ? ` It last answered at ${new Date(heard).toLocaleTimeString()}.` : "";
  const [label, notice] = {
    lost: [
      "Disconnected",
      `Lost the daemon${cause ? ` (${cause})` : ""}.${since} Figures are hidden until it is back. Still trying.`,
    ],
    locked: ["Token needed", hasToken() ? refusal() : ""],
    paused: ["Paused", ""],
  }[state];
  showConnection(state, label);
  update($("#notice"), notice);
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
  const token = event.target.elements.token.value;
  event.target.reset();
  if (token.length > LONGEST_TOKEN) return update($("#notice"), "That is too long for a token.");
  tokensTried += 1;
  tryToken(token);
  feed.retry();
});
addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches("input, select")) {
    event.preventDefault();
    $("#search").focus();
  }
});
addEventListener("hashchange", readAddress);

update($("#notice"), "");
readAddress();
feed.run();
