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

/**
 * Makes the parent's children like the given ones, by changing only what differs. Tooltips, the
 * focus and selected text then outlast a tick. An element that is kept also keeps its listeners.
 */
export function update(parent, ...children) {
  const wanted = children.filter((child) => child !== "");
  wanted.forEach((child, at) => {
    const fresh = typeof child === "string" ? new Text(child) : child;
    const old = parent.childNodes[at];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (old instanceof Text) changeText(old, fresh.data);
    else {
      copyAttributes(fresh, old);
      update(old, ...fresh.childNodes);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function copyAttributes(from, to) {
  for (const name of to.getAttributeNames()) if (!from.hasAttribute(name)) to.removeAttribute(name);
  for (const { name, value } of from.attributes) {
    if (to.getAttribute(name) === value) continue;
    // The page's security policy allows a style to be set only in this way.
    if (name === "style") to.style.cssText = value;
    else to.setAttribute(name, value);
  }
}

/** A selection that began or ended in the old text does so in the new. */
function changeText(node, text) {
  if (node.data === text) return;
  const selection = getSelection();
  const range = selection.isCollapsed ? null : selection.getRangeAt(0);
  const moved = (offset) => (offset === node.length ? text.length : Math.min(offset, text.length));
  const start = range?.startContainer === node && moved(range.startOffset);
  const end = range?.endContainer === node && moved(range.endOffset);
  node.data = text;
  if (start !== false) range.setStart(node, start);
  if (end !== false) range.setEnd(node, end);
}
