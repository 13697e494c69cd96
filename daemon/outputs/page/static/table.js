// The link table. It sorts and searches every link, and builds elements for one page of them.

import { $, html, localTag, meter, nameTag, statusTag, update, warningTag } from "./dom.js";
import { count, percent, seconds, UNKNOWN } from "./format.js";

export const STATUSES = ["ok", "stale", "down", "overloaded"];

const PAGE_ROWS = 100;
const byName = new Intl.Collator("en", { numeric: true }).compare;
const byNumber = (one, other) => one - other;
const byStatus = (one, other) => STATUSES.indexOf(one) - STATUSES.indexOf(other);

const delayCell = (value, link) =>
  link.localOnly && value !== null ? localTag(seconds(value)) : seconds(value);

function statusCell(status, { warnings }) {
  if (!warnings.length) return statusTag(status);
  const text = warnings.length === 1 ? warnings[0] : `${warnings.length} warnings`;
  return html("span", {}, statusTag(status), " ", warningTag(text, warnings.join(", ")));
}

const COLUMNS = [
  { field: "link", title: "Link", compare: byName },
  { field: "node", title: "From", compare: byName, show: nameTag, style: "minor" },
  {
    field: "peer",
    title: "To",
    compare: byName,
    show: (peer) => (peer === null ? UNKNOWN : nameTag(peer)),
    style: "minor",
  },
  { field: "status", title: "Status", show: statusCell, style: "state" },
  { field: "delay", title: "Delay", compare: byNumber, show: delayCell, style: "number" },
  { field: "cost", title: "Cost", compare: byNumber, show: seconds, style: "number minor" },
  { field: "p99", title: "p99", compare: byNumber, show: delayCell, style: "number minor" },
  { field: "load", title: "Load", compare: byNumber, show: meter, style: "number load" },
  { field: "loss", title: "Loss", compare: byNumber, show: percent, style: "number loss" },
];

// A wait well below this is no trouble, however many times a fast link's idle delay it is.
const TRIFLE_SECONDS = 0.001;
// This much loss counts as much as a doubled delay.
const DOUBLING_LOSS = 0.02;

/** How far a link is from idle. It goes in steps of 19%, so that noise seldom reorders the rows. */
function trouble({ delay, cost, idle, loss }) {
  const ratio = idle ? (Math.max(delay, cost, idle) + TRIFLE_SECONDS) / (idle + TRIFLE_SECONDS) : 1;
  return Math.round(4 * Math.log2(ratio * (1 + loss / DOUBLING_LOSS)));
}

const bySeverity = (one, other) =>
  byStatus(one.status, other.status) ||
  trouble(one) - trouble(other) ||
  one.warnings.length - other.warnings.length;

export const worstOf = (links) =>
  links.reduce((worst, link) => (bySeverity(link, worst) > 0 ? link : worst));

export class LinkTable {
  #links = [];
  #rows = new Map();
  #column = COLUMNS.find(({ field }) => field === "status");
  #descending = true;
  #page = 0;
  #chosen = null;
  #body = $("#links tbody");

  constructor({ onLink, onMatches }) {
    Object.assign(this, { onLink, onMatches });
    for (const column of COLUMNS) {
      const button = html(
        "button",
        { class: "plain", click: () => this.#sortBy(column) },
        column.title,
      );
      $("#links thead tr").append(html("th", { class: column.style ?? "", scope: "col" }, button));
    }
    $("#search").addEventListener("input", () => this.#turnTo(0));
    $("#previous").addEventListener("click", () => this.#turnTo(this.#page - 1));
    $("#next").addEventListener("click", () => this.#turnTo(this.#page + 1));
    this.#body.addEventListener("keydown", (event) => this.#step(event));
  }

  show(links) {
    this.#links = links;
    this.#render(this.#rowsInUse());
  }

  choose(key) {
    this.#chosen = key;
    this.#markChosen();
  }

  #sortBy(column) {
    this.#descending = column === this.#column ? !this.#descending : column.compare !== byName;
    this.#column = column;
    this.#turnTo(0);
  }

  #turnTo(page) {
    this.#page = page;
    this.#render();
    $("#links .scroll").scrollTop = 0;
  }

  #matching() {
    const words = $("#search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const matches = this.#links.filter(({ node, link, peer, status, warnings }) => {
      const terms = [node, link, peer, status, ...warnings.map((reason) => `warning ${reason}`)];
      const text = words.length && terms.join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
    this.onMatches(words.length ? new Set(matches.map((link) => link.key)) : null);
    return matches;
  }

  /** The places, by key, of the rows that have the focus, the pointer or selected text. */
  #rowsInUse() {
    const selection = getSelection();
    const pointed = matchMedia("(hover: hover)").matches ? ":focus-within, :hover" : ":focus-within";
    const inUse = (row) =>
      row.matches(pointed) || (!selection.isCollapsed && selection.containsNode(row, true));
    return new Map([...this.#rows].flatMap(([key, row], at) => (inUse(row) ? [[key, at]] : [])));
  }

  /** The rows in `held` stay in their places, and the others are sorted around them. */
  #render(held = new Map()) {
    const { field, compare } = this.#column;
    const sign = this.#descending ? -1 : 1;
    // What is unknown comes last, whichever way the rest is sorted.
    const sorted = this.#matching().sort((one, other) => {
      if (one[field] === null || other[field] === null)
        return (one[field] === null) - (other[field] === null);
      return (
        sign * (field === "status" ? bySeverity(one, other) : compare(one[field], other[field]))
      );
    });
    const pages = Math.max(Math.ceil(sorted.length / PAGE_ROWS), 1);
    this.#page = Math.min(this.#page, pages - 1);
    const first = this.#page * PAGE_ROWS;
    const links = sorted.filter((link) => !held.has(link.key));
    const kept = sorted.filter((link) => held.has(link.key));
    for (const link of kept.sort((one, other) => held.get(one.key) - held.get(other.key)))
      links.splice(first + held.get(link.key), 0, link);
    const shown = links.slice(first, first + PAGE_ROWS);
    this.#place(new Map(shown.map((link) => [link.key, this.#row(link)])), held);

    const range = `${count(first + 1)}–${count(first + shown.length)} of ${count(links.length)}`;
    update($("#shown"), links.length ? range : this.#links.length ? "No link matches" : "");
    $("#local-note").hidden = !shown.some((link) => link.localOnly);
    $("#previous").hidden = $("#next").hidden = pages === 1;
    $("#previous").disabled = this.#page === 0;
    $("#next").disabled = this.#page === pages - 1;
    $("#links thead tr")
      .querySelectorAll("th")
      .forEach((heading, at) => {
        if (COLUMNS[at] === this.#column)
          heading.setAttribute("aria-sort", this.#descending ? "descending" : "ascending");
        else heading.removeAttribute("aria-sort");
      });
  }

  /** A link's row is reused from tick to tick, so that a click or the focus is not lost. */
  #row(link) {
    const row =
      this.#rows.get(link.key) ??
      html(
        "tr",
        { click: () => this.onLink(link) },
        html("td", { "data-node": link.node }, html("button", { class: "plain" }, nameTag(link.link))),
        ...COLUMNS.slice(1).map(({ style }) => html("td", { class: style ?? "" })),
      );
    COLUMNS.forEach(({ field, show }, at) => show && update(row.cells[at], show(link[field], link)));
    return row;
  }

  /** A row that is moved loses the focus and its selected text, so a held one never is. */
  #place(rows, held) {
    for (const [key, row] of this.#rows) if (!rows.has(key)) row.remove();
    let next = null;
    for (const [key, row] of [...rows].reverse()) {
      const inPlace = held.has(key) || (row.isConnected && row.nextSibling === next);
      if (!inPlace) this.#body.insertBefore(row, next);
      next = row;
    }
    this.#rows = rows;
    this.#markChosen();
  }

  /** The rows are one stop for Tab; the arrow keys move among them. */
  #markChosen() {
    const stop =
      this.#body.querySelector("tr:focus-within") ??
      this.#rows.get(this.#chosen) ??
      this.#body.firstChild;
    for (const [key, row] of this.#rows) {
      row.setAttribute("aria-current", key === this.#chosen);
      row.querySelector("button").tabIndex = row === stop ? 0 : -1;
    }
  }

  #step(event) {
    const row = event.target.closest("tr");
    const next = {
      ArrowDown: row.nextSibling,
      ArrowUp: row.previousSibling,
      Home: this.#body.firstChild,
      End: this.#body.lastChild,
    }[event.key];
    if (!next) return;
    event.preventDefault();
    next.querySelector("button").focus();
    this.#markChosen();
  }
}
