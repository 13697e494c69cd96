// Elements are built from nodes and text, never from markup, so a name cannot inject HTML.

import { percent } from "./format.js";

export const $ = (selector) => document.querySelector(selector);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** A right-to-left name must not reorder the figures around it. */
export const nameTag = (name) => html("bdi", { title: name }, name);

export const statusTag = (status) => html("span", { class: `status ${status}` }, status);

export const warningTag = (text, meaning = text) =>
  html("span", { class: "warning", title: meaning }, text);

/** Marks a delay that leaves out propagation. The style sheet adds the asterisk. */
export const localTag = (text) => html("span", { class: "local", title: "Local queue only" }, text);

export function meter(share) {
  if (share === null) return percent(share);
  const element = html("span", { class: "meter" }, percent(share));
  element.style.setProperty("--share", `${100 * share}%`);
  return element;
}

/** The columns after the first `textColumns` hold figures. */
export function table(heading, rows, textColumns) {
  const row = (tag, cells) =>
    html(
      "tr",
      {},
      ...cells.map((cell, at) => html(tag, at < textColumns ? {} : { class: "number" }, cell)),
    );
  const body = html("tbody", {}, ...rows.map((cells) => row("td", cells)));
  return html("table", {}, html("thead", {}, row("th", heading)), body);
}

/** Sets the text only if it differs, because a screen reader announces every change. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}
