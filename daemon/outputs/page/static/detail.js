// The chosen link: its verdict, warnings, figures, classes, changes, history, tails and lines.

import { drawPast, drawTails } from "./charts.js";
import { Question } from "./daemon.js";
import { $, html, meter, nameTag, statusTag, table, update, warningTag } from "./dom.js";
import { counted, number, percent, rate, seconds, UNKNOWN } from "./format.js";

const CLASS_HEADINGS = ["Class", "Delay", "p99", "Load", "Loss", "Headroom"];

const headroom = (bps) => (bps === 0 ? "none" : rate(bps));

export class Detail {
  chosen = null;
  #live = false;
  #answer = null;
  #toReveal = false;
  #question = new Question($("#detail"), "page/link", {
    onAnswer: (answer) => this.#show(answer),
    onFailure: (cause) => this.#clear(cause),
  });

  constructor() {
    $("#tail-of").addEventListener("change", () => this.#drawCharts());
    new ResizeObserver(() => this.#drawCharts()).observe($("#past"));
  }

  choose(link) {
    if (link && link.node === this.chosen?.node && link.link === this.chosen.link) return;
    this.chosen = link && { node: link.node, link: link.link };
    $("#detail-title").replaceChildren(link ? nameTag(link.link) : "Link");
    this.#clear(link ? "Asking the daemon…" : "Choose a link on the map or in the table.");
    if (this.#live) this.refresh();
  }

  /** Scrolls to the detail if it is out of sight, once there is something to see. */
  reveal() {
    this.#toReveal = this.#answer === null;
    const { top } = $("#detail").getBoundingClientRect();
    if (this.#answer && (top > innerHeight / 3 || top < 0)) $("#detail").scrollIntoView();
  }

  refresh() {
    if (this.chosen && !this.#live) this.#clear("Asking the daemon…");
    this.#live = true;
    if (this.chosen) this.#question.ask(this.chosen);
  }

  suspend() {
    this.#live = false;
    this.#clear("No figures without the daemon.");
  }

  #clear(note) {
    this.#question.drop();
    this.#toReveal = false;
    this.#answer = null;
    $("#detail-body").hidden = true;
    $("#detail-status").replaceChildren();
    $("#detail-note").textContent = note;
  }

  #show(answer) {
    const { link } = (this.#answer = answer);
    $("#detail-body").hidden = false;
    update($("#detail-status"), statusTag(link.status));
    update(
      $("#detail-note"),
      nameTag(link.node),
      " → ",
      link.peer === null ? "no peer" : nameTag(link.peer),
      facts(link),
    );
    update($("#verdict"), answer.verdict.join(" "));
    $("#verdict").className = link.status;
    update(
      $("#figures"),
      ...figures(link).map(([name, value, meaning]) =>
        html("div", { title: meaning }, html("dt", {}, name), html("dd", {}, value)),
      ),
    );
    update(
      $("#warnings"),
      ...answer.warnings.map(([reason, advice]) => html("li", {}, warningTag(reason), " ", advice)),
    );
    update($("#parts"), ...delayInParts(link, answer.local_delay_seconds));
    update(
      $("#classes"),
      link.classes.length
        ? table(CLASS_HEADINGS, link.classes.map(classCells), 1)
        : "",
    );
    update($("#changes"), ...changes(answer.changes));
    update($("#model"), model(link));
    update(
      $("#lines"),
      link.lines.length
        ? table(["Line", "Rate", "Load", "Packets queued"], link.lines.map(lineCells), 1)
        : "",
    );
    this.#drawCharts();
    if (this.#toReveal) this.reveal();
  }

  #drawCharts() {
    if (!this.#answer || !$("#past").clientWidth) return;
    const quantity = $("#tail-of :checked").value;
    drawPast($("#past"), this.#answer.past);
    drawTails($("#tail"), this.#answer.link.distributions[quantity], quantity === "queue_packets");
  }
}

function facts(link) {
  const sent = link.throughput_bps === null ? "" : `sends ${rate(link.throughput_bps)} of `;
  return [
    link.rate_bps && sent + rate(link.rate_bps),
    link.idle_cost_seconds && `${seconds(link.idle_cost_seconds)} when idle`,
    link.learned && "worked out by another daemon",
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
    ...(link.usual_delay_seconds === null && link.loss_probes === null ? [] : probeFigures(link)),
  ];
}

function probeFigures(link) {
  const probes = link.loss_probes ? html("small", {}, `of ${counted(link.loss_probes, "probe")}`) : "";
  const loss = html("span", {}, percent(link.hidden_loss), probes);
  return [
    ["Usual delay", seconds(link.usual_delay_seconds), "The median past the local queue"],
    ["Jitter", seconds(link.jitter_seconds), "p90 less p10 of the delay past the local queue"],
    ["Hidden loss", loss, "The share that is lost past the local queue"],
  ];
}

/** The newest comes first. */
function changes(entries) {
  if (!entries.length) return [html("li", { class: "quiet" }, "None.")];
  return entries.toReversed().map(({ ts, reason }) => {
    const time = new Date(1000 * ts);
    const today = time.toDateString() === new Date().toDateString();
    const text = today ? time.toLocaleTimeString() : time.toLocaleString();
    return html("li", {}, html("time", {}, text), " ", reason);
  });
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
