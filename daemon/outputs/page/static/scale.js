// The colour scale: it gives each link one of the ramp's colours, and draws the legend.

import { $, html } from "./dom.js";
import { number, percent, seconds } from "./format.js";

export const SHADES = 6;

const MEASURES = {
  delay: { of: (link) => link.delay, format: seconds },
  ratio: {
    of: (link) => (link.delay === null || link.idle === null ? null : link.delay / link.idle),
    format: (ratio) => (ratio === null ? number(ratio) : `${number(ratio)}×`),
    edges: [1.25, 1.5, 2, 4, 10],
  },
  load: { of: (link) => link.load, format: percent, edges: [0.2, 0.4, 0.6, 0.8, 0.9] },
};

/** 1, 2, 5, 10, … for ranks 0, 1, 2, 3, … */
const roundTime = (rank) => [1, 2, 5][((rank % 3) + 3) % 3] * 10 ** Math.floor(rank / 3);

export class Scale {
  #measure = MEASURES.delay;
  #ranks = null;
  #delayEdges = [0.001, 0.002, 0.005, 0.01, 0.02];

  constructor(onChange) {
    $("#colour-by").addEventListener("change", (event) => {
      this.#measure = MEASURES[event.target.value];
      this.#showLegend();
      onChange();
    });
    this.#showLegend();
  }

  /** Delay's edges follow the idle delays, so congestion changes the colours and not the scale. */
  fit(links) {
    const idle = Float64Array.from(links.map((link) => link.idle).filter(Boolean)).sort();
    if (!idle.length) return;
    const ranks = [0.1, 0.9].map((share) => 3 * Math.log10(idle[Math.floor(share * idle.length)]));
    if (this.#ranks?.every((rank, at) => Math.abs(rank - ranks[at]) < 1)) return;
    const [low, high] = (this.#ranks = ranks);
    const stride = Math.max(Math.ceil((high - low + 1) / (SHADES - 2)), 1);
    this.#delayEdges = this.#delayEdges.map((_, at) => roundTime(Math.ceil(low) + at * stride));
    this.#showLegend();
  }

  /** Null if the link's figure is unknown. */
  shade(link) {
    const value = this.#measure.of(link);
    return value === null ? null : this.#edges.findLastIndex((edge) => value >= edge) + 1;
  }

  text(link) {
    return this.#measure.format(this.#measure.of(link));
  }

  get #edges() {
    return this.#measure.edges ?? this.#delayEdges;
  }

  #showLegend() {
    $("#ramp").replaceChildren(
      ...Array.from({ length: SHADES }, (_, shade) => {
        const item = html(
          "li",
          {},
          html("span", {}, shade < SHADES - 1 ? this.#measure.format(this.#edges[shade]) : ""),
        );
        item.style.color = `var(--ramp-${shade})`;
        return item;
      }),
    );
  }
}
