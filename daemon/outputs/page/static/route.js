// The route finder: the best path now, what more traffic would make of it, and the shares.

import { Question } from "./daemon.js";
import { $, html, localTag, meter, nameTag, statusTag, table, update } from "./dom.js";
import { keyOf } from "./feed.js";
import { percent, seconds } from "./format.js";

const FIELDS = ["from", "to", "adding", "class", "by"];

export class RouteFinder {
  query = {};
  #live = false;
  #nodes = "";
  #classes = [];
  #pathShown = null;
  #question = new Question($("#route"), "page/route", {
    onAnswer: (answer) => this.#show(answer),
    onFailure: (cause) => this.#say(cause, "problem"),
  });
  #form = $("#route form");

  constructor({ onLink, onPath, onAsked }) {
    Object.assign(this, { onLink, onPath, onAsked });
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#ask(this.#typed());
    });
    this.#form.addEventListener("reset", () => this.#ask({}));
    for (const select of this.#form.querySelectorAll("select"))
      select.addEventListener("change", () => this.#ask(this.#typed()));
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

  refresh({ nodes, classes }) {
    this.#live = true;
    if (JSON.stringify(classes) !== JSON.stringify(this.#classes)) {
      this.#classes = classes;
      this.#offerClasses();
    }
    if (this.#nodes !== (this.#nodes = JSON.stringify(nodes))) {
      $("#nodes").replaceChildren(...nodes.map((value) => html("option", { value })));
    }
    this.#find();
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

  #find() {
    if (this.query.from && this.query.to) this.#question.ask(this.query);
  }

  #say(text, style = "quiet") {
    this.#question.drop();
    this.#pathShown = null;
    $("#route-answer").replaceChildren(html("p", { class: style }, text));
    this.onPath({ route: new Set(), stops: new Set([this.query.from, this.query.to]) });
  }

  #show(answer) {
    const { route } = answer;
    if (!route.reachable) {
      const [from, to] = [this.query.from.trim(), this.query.to.trim()];
      return this.#say(`There is no path from ${from} to ${to}.`, "problem");
    }
    const hops = route.links.map((link, at) => ({ node: route.path[at], link }));
    // The path is left alone while it holds, since one of its buttons may have the focus.
    if (this.#pathShown !== (this.#pathShown = pathOf(route))) {
      const steps = route.path.map((node, at) =>
        html("li", { class: "path" }, nameTag(node), hops[at] ? this.#hop(hops[at]) : ""),
      );
      $("#route-answer").replaceChildren(
        html("ol", { class: "path" }, ...steps),
        html("div", { id: "route-figures" }),
        html("div", { id: "route-note" }),
        html("ul", { id: "shares" }),
      );
    }
    update($("#route-figures"), comparison(answer, this.query.class));
    update(
      $("#route-note"),
      ...(answer.problem ? [html("p", { class: "problem" }, answer.problem)] : []),
      ...notes(answer).map((note) => html("p", { class: "quiet" }, note)),
    );
    update($("#shares"), ...answer.splits.map((split) => shares(split, route.path.at(-1))));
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

function notes({ route, predicted, notes, ospf }) {
  return [
    ...notes,
    predicted &&
      pathOf(predicted) !== pathOf(route) &&
      `With that traffic, the best path is ${predicted.path.join(" → ")}.`,
    isLocalOnly(route) && "* Local queue only, on the links whose propagation delay is unknown.",
    ospf?.verdict === "other" &&
      `The routers choose another path: ${ospf.rival.path.join(" → ")} has a lower OSPF cost.`,
  ].filter(Boolean);
}

function comparison({ route, predicted, added }, className) {
  const rows = [cells("as it is", route)];
  if (predicted) {
    // A prediction without figures must not pass for a good one.
    const unknown = predicted.status === "ok" && predicted.delay_seconds === null;
    rows.push(cells(`+ ${added}`, unknown ? { ...predicted, status: null } : predicted));
  }
  return table([className ? nameTag(className) : "Traffic", "Delay", "Cost", "p99", "Loss"], rows, 1);
}

function cells(title, route) {
  const delay = (value) =>
    isLocalOnly(route) && value !== null ? localTag(seconds(value)) : seconds(value);
  return [
    html("div", {}, title, " ", statusTag(route.status ?? "unknown")),
    delay(route.delay_seconds),
    seconds(route.cost_seconds),
    delay(route.packet_delay_seconds.p99),
    percent(route.loss),
  ];
}

function shares({ node, shares }, to) {
  const parts = Object.entries(shares)
    .sort(([, one], [, other]) => other - one)
    .map(([link, share]) => html("span", { class: "share" }, nameTag(link), " ", meter(share)));
  const title = html("span", { class: "quiet" }, "Shares from ", nameTag(node), " to ", nameTag(to));
  return html("li", {}, title, ...parts);
}
