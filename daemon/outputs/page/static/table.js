// The link table. It sorts and searches every link, and builds elements for one page of them.

import { $, html, localTag, meter, nameTag, statusTag, warningTag } from "./dom.js";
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
  { field: "node", title: "From", compare: byName, show: nameTag },
  {
    field: "peer",
    title: "To",
    compare: byName,
    show: (peer) => (peer === null ? UNKNOWN : nameTag(peer)),
    style: "minor",
  },
  { field: "status", title: "Status", show: statusCell },
  { field: "delay", title: "Delay", compare: byNumber, show: delayCell, style: "number" },
  { field: "cost", title: "Cost", compare: byNumber, show: seconds, style: "number" },
  { field: "p99", title: "p99", compare: byNumber, show: delayCell, style: "number minor" },
  { field: "load", title: "Load", compare: byNumber, show: meter, style: "number" },
  { field: "loss", title: "Loss", compare: byNumber, show: percent, style: "number" },
];

// Costs are damped, so rows in this order seldom trade places.
const costRatio = ({ cost, idle }) => (cost && idle ? cost / idle : 1);
const bySeverity = (one, other) =>
  byStatus(one.status, other.status) ||
  costRatio(one) - costRatio(other) ||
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
    this.#render();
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

  #render() {
    const { field, compare } = this.#column;
    const sign = this.#descending ? -1 : 1;
    // What is unknown comes last, whichever way the rest is sorted.
    const links = this.#matching().sort((one, other) => {
      if (one[field] === null || other[field] === null)
        return (one[field] === null) - (other[field] === null);
      return (
        sign * (field === "status" ? bySeverity(one, other) : compare(one[field], other[field]))
      );
    });
    const pages = Math.max(Math.ceil(links.length / PAGE_ROWS), 1);
    this.#page = Math.min(this.#page, pages - 1);
    const first = this.#page * PAGE_ROWS;
    const shown = links.slice(first, first + PAGE_ROWS);
    this.#place(new Map(shown.map((link) => [link.key, this.#row(link)])));

    $("#shown").textContent = links.length
      ? `${count(first + 1)}–${count(first + shown.length)} of ${count(links.length)}`
      : this.#links.length
        ? "No link matches"
        : "";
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
        html("td", {}, html("button", { class: "plain" }, nameTag(link.link))),
        ...COLUMNS.slice(1).map(({ style }) => html("td", { class: style ?? "" })),
      );
    COLUMNS.forEach(
      ({ field, show }, at) => show && row.cells[at].replaceChildren(show(link[field], link)),
    );
    return row;
  }

  #place(rows) {
    const focused = this.#body.contains(document.activeElement) ? document.activeElement : null;
    for (const [key, row] of this.#rows) if (!rows.has(key)) row.remove();
    [...rows.values()].forEach((row, at) => {
      if (this.#body.children[at] !== row)
        this.#body.insertBefore(row, this.#body.children[at] ?? null);
    });
    this.#rows = rows;
    this.#markChosen();
    focused?.focus({ preventScroll: true });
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
