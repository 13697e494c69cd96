// The route finder: the best path now, beside what more traffic would make of it.

import { ask, Latest } from "./daemon.js";
import { $, html, localTag, nameTag, statusTag, table } from "./dom.js";
import { keyOf } from "./feed.js";
import { percent, seconds, UNKNOWN } from "./format.js";

const FIELDS = ["from", "to", "add_bps", "class", "by"];

export class RouteFinder {
  query = {};
  #live = false;
  #nodes = "";
  #classes = [];
  #pathShown = null;
  #latest = new Latest();
  #form = $("#route form");

  constructor({ onLink, onPath, onAsked }) {
    Object.assign(this, { onLink, onPath, onAsked });
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#ask(this.#typed());
    });
    this.#form.addEventListener("reset", () => this.#ask({}));
  }

  /** The first node picked is the start, and the second the end. */
  pickNode(node) {
    const { from, to } = this.query;
    this.#ask({ ...this.#typed(), ...(from && !to ? { from, to: node } : { from: node, to: "" }) });
  }

  setQuery(query) {
    this.query = Object.fromEntries(
      FIELDS.filter((name) => query[name]).map((name) => [name, query[name]]),
    );
    this.#offerClasses();
    for (const name of FIELDS)
      this.#form.elements[name].value = query[name] ?? (name === "by" ? "cost" : "");
    const { from, to } = this.query;
    this.#say(
      from && to
        ? "Asking the daemon…"
        : `Name two nodes, or pick ${from ? "the second" : "them"} on the map.`,
    );
    if (this.#live) this.#find();
  }

  async refresh({ nodes, classes }) {
    this.#live = true;
    if (JSON.stringify(classes) !== JSON.stringify(this.#classes)) {
      this.#classes = classes;
      this.#offerClasses();
    }
    if (this.#nodes !== (this.#nodes = JSON.stringify(nodes))) {
      $("#nodes").replaceChildren(...nodes.map((value) => html("option", { value })));
    }
    await this.#find();
  }

  suspend() {
    this.#live = false;
    if (this.query.from && this.query.to) this.#say("No route without the daemon.");
  }

  /** The class that was asked for stays on offer, even while no link has it. */
  #offerClasses() {
    const select = this.#form.elements.class;
    const chosen = this.query.class ?? "";
    const names = [...new Set(["", ...this.#classes, chosen])];
    select.replaceChildren(...names.map((value) => html("option", { value }, value || "all")));
    select.value = chosen;
    select.parentElement.hidden = names.length === 1;
  }

  #typed() {
    return Object.fromEntries(new FormData(this.#form));
  }

  #ask(query) {
    this.setQuery(query);
    this.onAsked();
  }

  async #find() {
    const { add_bps: added, ...plain } = this.query;
    if (!plain.from || !plain.to) return;
    const answers = Promise.all([ask("v1/route", plain), added && ask("v1/route", this.query)]);
    await this.#latest.show(
      answers,
      (routes) => this.#show(...routes),
      (cause) => this.#say(cause, "problem"),
    );
  }

  #say(text, style = "quiet") {
    this.#latest.drop();
    this.#pathShown = null;
    $("#route-answer").replaceChildren(html("p", { class: style }, text));
    this.onPath({ route: new Set(), stops: new Set([this.query.from, this.query.to]) });
  }

  #show(route, loaded) {
    // A tick between the two answers can move the path, and the rows would then not compare.
    if (loaded && pathOf(loaded) !== pathOf(route)) return this.#say("The route is moving…");
    if (!route.reachable)
      return this.#say(`There is no path from ${this.query.from} to ${this.query.to}.`, "problem");
    const hops = route.links.map((link, at) => ({ node: route.path[at], link }));
    // The path is left alone while it holds, since one of its buttons may have the focus.
    if (this.#pathShown !== (this.#pathShown = pathOf(route))) {
      const steps = route.path.map((node, at) =>
        html("li", { class: "path" }, nameTag(node), hops[at] ? this.#hop(hops[at]) : ""),
      );
      $("#route-answer").replaceChildren(
        html("ol", { class: "path" }, ...steps),
        html("div", { class: "scroll" }),
        html("p", { id: "route-note", class: "quiet" }),
      );
    }
    const rows = [
      cells("as it is", route),
      ...(loaded ? [cells(`+ ${this.query.add_bps}`, loaded)] : []),
    ];
    $("#route-answer .scroll").replaceChildren(
      table(["Traffic", "Status", "Delay", "Cost", "p99", "Loss"], rows, 2),
    );
    $("#route-note").textContent = notes(route).join(" ");
    this.onPath({
      route: new Set(hops.map(({ node, link }) => keyOf(node, link))),
      stops: new Set(route.path),
    });
  }

  #hop(hop) {
    return html(
      "button",
      {
        class: "plain",
        title: hop.link,
        "aria-label": `Link ${hop.link}`,
        click: () => this.onLink(hop),
      },
      "→",
    );
  }
}

const pathOf = (route) => JSON.stringify([route.path, route.links]);

const isLocalOnly = (route) =>
  route.propagation_basis === "unknown" && route.delay_seconds !== null;

function notes(route) {
  return [
    isLocalOnly(route) && "* Local queue only, on the links whose propagation delay is unknown.",
    route.ospf?.verdict === "other" &&
      `The routers choose another path: ${route.ospf.rival.path.join(" → ")} has a lower OSPF cost.`,
  ].filter(Boolean);
}

function cells(title, route) {
  const delay = (value) => (isLocalOnly(route) ? localTag(seconds(value)) : seconds(value));
  const times = [
    delay(route.delay_seconds),
    seconds(route.cost_seconds),
    delay(route.packet_delay_seconds.p99),
  ];
  return [title, route.status ? statusTag(route.status) : UNKNOWN, ...times, percent(route.loss)];
}
