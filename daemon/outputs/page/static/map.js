// The map: keeps the layout up to date, and answers the pointer and the keyboard.

import { $ } from "./dom.js";
import { percent, seconds } from "./format.js";
import { bounds, Layout } from "./layout.js";
import { Painter } from "./paint.js";
import { Scale } from "./scale.js";
import { buildScene, findAt } from "./scene.js";

const MAX_ZOOM = 100;
// The layout is stretched to fill the canvas, by at most this much.
const MAX_STRETCH = 2.2;
const WHOLE = { zoom: 1, x: 0, y: 0 };

export class NetworkMap {
  #canvas = $("#network canvas");
  #layout = new Layout();
  #scale = new Scale(() => this.#redraw());
  #network = { nodes: [], links: [] };
  #places = new Map();
  #placing = false;
  #marks = { chosen: null, route: new Set(), stops: new Set(), matches: null };
  #view = WHOLE;
  #scene = { nodes: [], arrows: [], radius: 0 };
  #frame = null;
  #pointers = new Map();
  #dragged = 0;
  #hoveredAt = null;

  constructor({ onLink, onNode }) {
    const on = (type, handle) => this.#canvas.addEventListener(type, handle, { passive: false });
    on("pointerdown", (event) => {
      this.#pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
      this.#canvas.setPointerCapture(event.pointerId);
      this.#dragged = 0;
    });
    on("lostpointercapture", (event) => this.#pointers.delete(event.pointerId));
    on("pointermove", (event) =>
      this.#pointers.has(event.pointerId) ? this.#drag(event) : this.#hover(event),
    );
    on("pointerleave", () => this.#hideTip());
    on("click", (event) => {
      const { node, link } =
        this.#dragged < 6 ? findAt(this.#scene, event.offsetX, event.offsetY) : {};
      if (node) onNode(node);
      if (link) onLink(link);
    });
    on("wheel", (event) => {
      // A wheel that cannot zoom out any further scrolls the page.
      if (event.deltaY > 0 && this.#view.zoom === 1) return;
      event.preventDefault();
      this.#zoom(
        Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)),
        event.offsetX,
        event.offsetY,
      );
    });
    on(
      "keydown",
      (event) =>
        !event.ctrlKey &&
        !event.metaKey &&
        !event.altKey &&
        this.#press(event.key) &&
        event.preventDefault(),
    );
    $(".zoom").addEventListener("click", (event) => this.#press(event.target.dataset.key));
    new ResizeObserver(() => this.#redraw()).observe(this.#canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#redraw());
  }

  async show(network) {
    this.#network = network;
    this.#scale.fit(network.links);
    this.#redraw();
    if (this.#placing) return;
    this.#placing = true;
    for (let placed; placed !== this.#network;)
      this.#places = await this.#layout.place((placed = this.#network));
    this.#placing = false;
    this.#redraw();
  }

  /** Any of `chosen` (a link's key), `route` and `matches` (sets of keys) and `stops` (of nodes). */
  mark(marks) {
    const text = () =>
      JSON.stringify(this.#marks, (_, value) => (value instanceof Set ? [...value] : value));
    const before = text();
    Object.assign(this.#marks, marks);
    if (text() !== before) this.#redraw();
  }

  #redraw() {
    this.#frame ??= requestAnimationFrame(() => {
      this.#frame = null;
      this.#scene = buildScene(this.#network.links, this.#places, ...this.#projection());
      new Painter(this.#canvas, this.#scene, this.#scale, this.#marks).paint();
      if (this.#hoveredAt) this.#hover(this.#hoveredAt);
    });
  }

  #projection() {
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    const { zoom, x: panX, y: panY } = this.#view;
    const box = bounds(this.#places.values());
    const across = (width - Math.min(width / 5, 150)) / Math.max(box.width, 1);
    const down = (height - (this.#places.size > 100 ? 30 : 64)) / Math.max(box.height, 0.5);
    const [scaleX, scaleY] = [
      Math.min(across, MAX_STRETCH * down),
      Math.min(down, MAX_STRETCH * across),
    ];
    const project = ({ x, y }) => ({
      x: panX + zoom * (width / 2 + scaleX * (x - box.left - box.width / 2)),
      y: panY + zoom * (height / 2 + scaleY * (y - box.top - box.height / 2)),
    });
    const area = scaleX * (box.width + 1) * scaleY * (box.height + 1);
    return [project, zoom * Math.sqrt(area / this.#places.size)];
  }

  #look(view) {
    this.#view = view;
    this.#canvas.classList.toggle("zoomed", view.zoom > 1);
    this.#hideTip();
    this.#redraw();
  }

  #pan(dx, dy) {
    this.#look({ ...this.#view, x: this.#view.x + dx, y: this.#view.y + dy });
  }

  #zoom(factor, aboutX = this.#canvas.clientWidth / 2, aboutY = this.#canvas.clientHeight / 2) {
    const { zoom: before, x, y } = this.#view;
    const zoom = Math.min(before * factor, MAX_ZOOM);
    this.#look(
      zoom <= 1
        ? WHOLE
        : {
            zoom,
            x: aboutX + ((x - aboutX) * zoom) / before,
            y: aboutY + ((y - aboutY) * zoom) / before,
          },
    );
  }

  #press(key) {
    const pan = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[
      key
    ];
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5, 0: 1 / MAX_ZOOM }[key];
    if (pan) this.#pan(...pan);
    if (factor) this.#zoom(factor);
    return Boolean(pan || factor);
  }

  #drag({ pointerId, offsetX: x, offsetY: y }) {
    const [lastX, lastY] = this.#pointers.get(pointerId);
    const other = [...this.#pointers].find(([id]) => id !== pointerId)?.[1];
    this.#pointers.set(pointerId, [x, y]);
    this.#dragged += Math.hypot(x - lastX, y - lastY);
    if (!other) this.#pan(x - lastX, y - lastY);
    else
      this.#zoom(
        Math.hypot(x - other[0], y - other[1]) /
          (Math.hypot(lastX - other[0], lastY - other[1]) || 1),
        ...other,
      );
  }

  #hideTip() {
    this.#hoveredAt = null;
    $("#tip").hidden = true;
  }

  #hover({ offsetX: x, offsetY: y }) {
    this.#hoveredAt = { offsetX: x, offsetY: y };
    const { node, link } = findAt(this.#scene, x, y);
    const tip = $("#tip");
    tip.hidden = !node && !link;
    this.#canvas.classList.toggle("pointing", !tip.hidden);
    if (tip.hidden) return;
    tip.textContent =
      node ??
      `${link.link}: ${link.node} → ${link.peer ?? "no peer"}
      ${link.status}, delay ${seconds(link.delay)}, cost ${seconds(link.cost)}, load ${percent(link.load)}
      ${[...link.warnings, ...(link.localOnly ? ["local queue only"] : [])].join(", ")}`.trim();
    tip.style.left = `${Math.max(Math.min(x + 14, this.#canvas.clientWidth - 304), 0)}px`;
    tip.style.top = `${y > 70 ? y - tip.offsetHeight - 10 : y + 20}px`;
  }
}
