// Paints a scene on a canvas, which unlike SVG stays quick with ten thousand links.

import { shortened } from "./format.js";
import { SHADES } from "./scale.js";
import { along } from "./scene.js";

const MAX_FIGURES = 80;
const MAX_NAMES = 150;

/** The styles are in the order of painting, so that overloaded and lost links lie on top. */
const STYLES = {
  unknown: { colour: "faint", weight: 0.35 },
  ...Object.fromEntries(
    Array.from({ length: SHADES }, (_, shade) => [
      `shade ${shade}`,
      { colour: `ramp-${shade}`, weight: 0.75 + 0.09 * shade },
    ]),
  ),
  stale: { colour: "quiet", weight: 0.5, dash: [6, 4] },
  down: { colour: "faint", weight: 0.5, dash: [2, 4], sign: "✕", signColour: "ink" },
  overloaded: { colour: "overloaded", weight: 1.35, sign: "▲", signColour: "overloaded" },
};

export class Painter {
  constructor(canvas, { nodes, arrows, radius }, scale, marks) {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const style = getComputedStyle(canvas);
    // Setting the size also clears it.
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    Object.assign(this, { radius, scale, marks, pen: canvas.getContext("2d"), labels: [] });
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.pen, { textAlign: "center", textBaseline: "middle" });
    this.colour = (name) => style.getPropertyValue(`--${name}`);
    this.family = style.fontFamily;
    this.inView = (x, y, reach = 0) =>
      x > -reach && y > -reach && x < width + reach && y < height + reach;
    this.nodes = nodes.filter(({ x, y }) => this.inView(x, y, radius));
    this.arrows = arrows.filter(({ x, y, length }) => this.inView(x, y, 2 * length));
    // The more arrows are in view, the thinner they are drawn.
    const visibleCount = arrows.filter(({ x, y }) => this.inView(x, y)).length;
    this.thickness = Math.max(Math.min(radius / 3, 45 / Math.sqrt(visibleCount + 1)), 0.6);
  }

  paint() {
    const { chosen, route, matches } = this.marks;
    const isMarked = ({ link }) => link.key === chosen || route.has(link.key);
    const isWanted = ({ link }) => !matches || matches.has(link.key);
    const marked = this.arrows.filter(isMarked);
    const wanted = this.arrows.filter((arrow) => isWanted(arrow) && !isMarked(arrow));
    const bold = Math.max(this.thickness, 3);

    this.pen.globalAlpha = 0.15;
    this.#drawArrows(
      this.arrows.filter((arrow) => !isWanted(arrow) && !isMarked(arrow)),
      this.thickness,
    );
    this.pen.globalAlpha = 1;
    // On a dense map the route's band is painted over the other arrows, which would hide it. On a
    // sparse map it is painted under them, or it would hide the opposite direction.
    if (bold > this.thickness) this.#drawArrows(wanted, wanted.length < 200 ? 2 : this.thickness);
    this.pen.lineCap = "round";
    this.#stroke(
      marked.filter(({ link }) => route.has(link.key)),
      "route",
      3 * bold + 6,
      0,
      2,
    );
    this.#stroke(
      marked.filter(({ link }) => link.key === chosen),
      "accent",
      3 * bold + 5,
      0,
      1,
    );
    this.#stroke(
      marked.filter(({ link }) => link.key === chosen),
      "chosen",
      3 * bold + 2,
      0,
      1,
    );
    this.pen.lineCap = "butt";
    if (bold === this.thickness) this.#drawArrows(wanted, bold);
    this.#drawArrows(marked, bold);
    this.#drawNodes();
    const shown = [...marked, ...wanted];
    this.#drawSigns(shown);
    this.#drawNames();
    // On a dense map only the marked links get a figure, since a label would cover several links.
    const sparse = shown.length <= Math.min(Math.max(3 * this.nodes.length, 12), MAX_FIGURES);
    this.#drawFigures(sparse ? shown : marked);
  }

  #styleOf(link) {
    if (link.status !== "ok") return STYLES[link.status] ?? STYLES.unknown;
    return STYLES[`shade ${this.scale.shade(link)}`] ?? STYLES.unknown;
  }

  /** From and to are in lengths of the arrow, less `short` pixels. */
  #stroke(arrows, colour, width, from, to, short = 0) {
    Object.assign(this.pen, { strokeStyle: this.colour(colour), lineWidth: width });
    for (const arrow of arrows) {
      this.pen.beginPath();
      this.pen.moveTo(...along(arrow, from * arrow.length));
      this.pen.lineTo(...along(arrow, Math.max(to * arrow.length - short, 0)));
      this.pen.stroke();
    }
  }

  #drawArrows(arrows, thickness) {
    const { pen } = this;
    const groups = new Map(Object.values(STYLES).map((look) => [look, []]));
    for (const arrow of arrows) groups.get(this.#styleOf(arrow.link)).push(arrow);
    this.#stroke(
      arrows.filter((arrow) => arrow.oneWay),
      "rule",
      Math.min(thickness, 1.5),
      1,
      2,
    );
    for (const [look, group] of groups) {
      const width = Math.max(look.weight * thickness, look.sign || look.dash ? 1.5 : 0);
      const head = thickness >= 2 ? 4 + 1.3 * width : 0;
      pen.setLineDash(look.dash ?? []);
      this.#stroke(group, look.colour, width, 0, 1, head);
      pen.fillStyle = pen.strokeStyle;
      for (const arrow of head ? group : []) {
        const [x, y] = along(arrow, arrow.length - head - 1);
        pen.beginPath();
        pen.moveTo(...along(arrow, arrow.length - 1));
        pen.lineTo(x - 0.55 * head * arrow.dy, y + 0.55 * head * arrow.dx);
        pen.lineTo(x + 0.55 * head * arrow.dy, y - 0.55 * head * arrow.dx);
        pen.fill();
      }
    }
    pen.setLineDash([]);
  }

  #drawNodes() {
    const { pen, radius } = this;
    const { stops } = this.marks;
    const [card, route, ink, quiet] = ["card", "route", "ink", "quiet"].map(this.colour);
    for (const { name, x, y } of this.nodes) {
      const isStop = stops.has(name);
      Object.assign(pen, {
        fillStyle: isStop ? route : card,
        strokeStyle: isStop ? ink : quiet,
        lineWidth: radius > 6 || isStop ? 1.5 : 0.7,
      });
      pen.beginPath();
      pen.arc(x, y, isStop ? Math.max(radius, 5) : radius, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
    }
  }

  #middleOf(arrow) {
    return along(arrow, (this.radius + arrow.length - 8) / 2);
  }

  #drawSigns(arrows) {
    this.pen.font = `11px ${this.family}`;
    for (const arrow of arrows) {
      const { sign, signColour } = this.#styleOf(arrow.link);
      if (sign) this.#write(sign, ...this.#middleOf(arrow), signColour);
    }
  }

  #drawNames() {
    const { pen, radius } = this;
    const { stops } = this.marks;
    pen.font = `600 12px ${this.family}`;
    const named = [
      ...this.nodes.filter(({ name }) => stops.has(name)),
      ...(this.nodes.length <= MAX_NAMES ? this.nodes : []),
    ];
    for (const { name, x, y } of new Set(named)) {
      const text = shortened(name, 22);
      // A name that nearly fits inside its node is squeezed, so that names of one length look alike.
      const maxWidth = 2 * radius - 5;
      if (pen.measureText(text).width > 1.2 * maxWidth) {
        this.#label(text, x, y + radius + 11, "ink");
      } else {
        pen.fillStyle = this.colour("ink");
        pen.fillText(text, x, y + 0.5, maxWidth);
      }
    }
  }

  #drawFigures(arrows) {
    const { pen, radius } = this;
    pen.font = `500 11px ${this.family}`;
    for (const arrow of arrows) {
      if (this.scale.shade(arrow.link) === null) continue;
      const { sign = "", signColour = "ink" } = this.#styleOf(arrow.link);
      const text = `${sign} ${this.scale.text(arrow.link)}`.trim();
      const covered = Math.min(
        (pen.measureText(text).width + 10) / Math.abs(arrow.dx),
        17 / Math.abs(arrow.dy),
      );
      if (covered + 14 < arrow.length - radius)
        this.#label(text, ...this.#middleOf(arrow), signColour, true);
    }
  }

  /** Draws a label, unless it would cover an earlier one. */
  #label(text, x, y, colour, boxed = false) {
    const { pen } = this;
    const half = pen.measureText(text).width / 2 + 5;
    if (
      this.labels.some(
        (other) => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 17,
      )
    )
      return;
    this.labels.push({ x, y, half });
    if (boxed) {
      Object.assign(pen, {
        fillStyle: this.colour("card"),
        strokeStyle: this.colour(colour === "ink" ? "rule" : colour),
        lineWidth: 1,
      });
      pen.beginPath();
      pen.roundRect(x - half, y - 8.5, 2 * half, 17, 8.5);
      pen.fill();
      pen.stroke();
    }
    this.#write(text, x, y + 0.5, colour);
  }

  #write(text, x, y, colour) {
    Object.assign(this.pen, {
      strokeStyle: this.colour("card"),
      fillStyle: this.colour(colour),
      lineWidth: 3,
      lineJoin: "round",
    });
    this.pen.strokeText(text, x, y);
    this.pen.fillText(text, x, y);
  }
}
