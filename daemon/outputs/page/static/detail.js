// The chosen link: its warnings, figures, parts of delay, classes, history, tails and lines.

import { drawPast, drawTails } from "./charts.js";
import { ask, Latest } from "./daemon.js";
import { $, html, meter, nameTag, statusTag, table, warningTag } from "./dom.js";
import { number, percent, rate, seconds, UNKNOWN } from "./format.js";

const CLASS_HEADINGS = ["Class", "Delay", "p99", "Load", "Loss", "Headroom"];

const headroom = (bps) => (bps === 0 ? "none" : rate(bps));

export class Detail {
  chosen = null;
  #live = false;
  #answer = null;
  #latest = new Latest();

  constructor() {
    $("#tail-of").addEventListener("change", () => this.#drawCharts());
    new ResizeObserver(() => this.#drawCharts()).observe($("#past"));
  }

  choose(link) {
    this.chosen = link && { node: link.node, link: link.link };
    $("#detail-title").replaceChildren(link ? nameTag(link.link) : "Link");
    this.#clear(link ? "Asking the daemon…" : "Choose a link on the map or in the table.");
    if (this.#live) this.refresh();
  }

  reveal() {
    const { top } = $("#detail").getBoundingClientRect();
    if (top > innerHeight / 2) $("#detail").scrollIntoView();
  }

  async refresh() {
    const wasLive = this.#live;
    this.#live = true;
    if (!this.chosen) return;
    if (!wasLive) this.#clear("Asking the daemon…");
    await this.#latest.show(
      ask("page/link", this.chosen),
      (answer) => this.#show(answer),
      (cause) => this.#clear(cause),
    );
  }

  suspend() {
    this.#live = false;
    this.#clear("No figures without the daemon.");
  }

  #clear(note) {
    this.#latest.drop();
    this.#answer = null;
    $("#detail-body").hidden = true;
    $("#detail-status").replaceChildren();
    $("#detail-note").textContent = note;
  }

  #show(answer) {
    const { link } = (this.#answer = answer);
    $("#detail-body").hidden = false;
    $("#detail-status").replaceChildren(statusTag(link.status));
    $("#detail-note").replaceChildren(
      nameTag(link.node),
      " → ",
      link.peer === null ? "no peer" : nameTag(link.peer),
      facts(link),
    );
    $("#figures").replaceChildren(
      ...figures(link).map(([name, value, meaning]) =>
        html("div", { title: meaning }, html("dt", {}, name), html("dd", {}, value)),
      ),
    );
    $("#warnings").replaceChildren(
      ...answer.warnings.map(([reason, advice]) => html("li", {}, warningTag(reason), " ", advice)),
    );
    $("#parts").replaceChildren(...delayInParts(link, answer.local_delay_seconds));
    $("#classes").replaceChildren(
      link.classes.length
        ? table(CLASS_HEADINGS, link.classes.map(classCells), 1)
        : "",
    );
    $("#model").textContent = model(link);
    $("#lines").replaceChildren(
      link.lines.length
        ? table(["Line", "Rate", "Load", "Packets queued"], link.lines.map(lineCells), 1)
        : "",
    );
    this.#drawCharts();
  }

  #drawCharts() {
    if (!this.#answer) return;
    const quantity = $("#tail-of :checked").value;
    drawPast($("#past"), this.#answer.past);
    drawTails($("#tail"), this.#answer.link.distributions[quantity], quantity === "queue_packets");
  }
}

function facts(link) {
  return [
    link.rate_bps && rate(link.rate_bps),
    link.idle_cost_seconds && `${seconds(link.idle_cost_seconds)} when idle`,
    link.learned && "worked out by another daemon",
    link.status === "stale" && "its node has stopped reporting",
  ]
    .filter(Boolean)
    .map((fact) => ` · ${fact}`)
    .join("");
}

function figures(link) {
  const { p99, basis } = link.packet_delay_seconds;
  return [
    ["Delay", seconds(link.delay_seconds), "What one more packet met in the last interval"],
    ["Routing cost", seconds(link.cost_seconds), "The damped value that routes are chosen by"],
    [
      basis ? `p99, ${basis}` : "p99",
      seconds(p99),
      "The delay that 1% of the carried traffic exceeded over the window",
    ],
    ["Load", percent(link.utilization), "Bits sent over what the lines could have sent"],
    ["Loss", percent(link.loss), "Packets dropped over packets sent and dropped"],
    ["Headroom", headroom(link.headroom_bps), "How much more traffic would take p99 to its target"],
  ];
}

/** A bar and its legend, or a note if only the local queue is known. */
function delayInParts(link, local) {
  if (local === null) return [];
  if (link.propagation_basis === "unknown" && !link.hidden_delay_seconds) {
    const note =
      "Local queue only: the propagation delay is unknown, and so is any queue further on." +
      " Set propagation_seconds, or probe the link.";
    return [html("p", { class: "quiet" }, note)];
  }
  const parts = [
    ["propagation", `propagation, ${link.propagation_basis}`, link.propagation_seconds],
    ["queue", "local queue", local],
    ["beyond", "hidden", link.hidden_delay_seconds],
  ];
  const segments = parts
    .filter(([, , value]) => value > 0)
    .map(([style, , value]) => {
      const segment = html("span", { class: style });
      segment.style.flexGrow = (100 * value) / link.delay_seconds;
      return segment;
    });
  const keys = parts.map(([style, name, value]) =>
    html("li", { class: `key ${style}` }, html("b", {}, seconds(value)), ` ${name}`),
  );
  return [html("div", { class: "bar" }, ...segments), html("ul", { class: "legend" }, ...keys)];
}

function classCells(each) {
  const status = each.overloaded ? statusTag("overloaded") : "";
  return [
    html("div", { class: "named" }, nameTag(each.class), status),
    seconds(each.delay_seconds),
    seconds(each.packet_delay_seconds.p99),
    percent(each.utilization),
    percent(each.loss),
    headroom(each.headroom_bps),
  ];
}

function model({ queue_packets: queue }) {
  if (queue.model === null) return "No traffic model is fitted.";
  const fit =
    queue.fit_error === null
      ? ""
      : `, fit error ${queue.fit_error.toFixed(2)} (0 is perfect, 1 the worst)`;
  return `Model: ${queue.model}${fit}.`;
}

function lineCells(line) {
  if (!line.up) return [nameTag(line.line), statusTag("down"), UNKNOWN, UNKNOWN];
  const limit = line.limit_packets === null ? "" : ` of ${number(line.limit_packets)}`;
  const achieved = line.achieved_bps === null ? "" : `${rate(line.achieved_bps)} of `;
  return [
    nameTag(line.line),
    achieved + rate(line.rate_bps),
    meter(line.utilization),
    number(line.queue_packets) + limit,
  ];
}
