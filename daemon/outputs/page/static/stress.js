// Places a connected graph so that distances on the page match distances in hops.
// It is stress majorization, started from classical scaling. The same graph gives the same places.

// Larger graphs measure their distances to some of the nodes only.
const MAX_DISTANCES = 400_000;
const MAX_STEPS = 12_000_000;
const MIN_SPACING = 0.9;
export const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

function hopsFrom(start, neighbours) {
  const hops = new Int32Array(neighbours.length).fill(-1);
  const queue = [start];
  hops[start] = 0;
  for (const node of queue) {
    for (const next of neighbours[node]) {
      if (hops[next] < 0) {
        hops[next] = hops[node] + 1;
        queue.push(next);
      }
    }
  }
  return hops;
}

/** Each pivot is the node farthest from those before it. */
function choosePivots(neighbours) {
  const size = neighbours.length;
  const nearest = new Int32Array(size).fill(size);
  const pivots = [];
  for (let node = 0; pivots.length < Math.min(size, Math.max(MAX_DISTANCES / size, 20));) {
    const hops = hopsFrom(node, neighbours);
    pivots.push({ node, hops });
    for (let other = 0; other < size; other++)
      nearest[other] = Math.min(nearest[other], hops[other]);
    for (let other = 0; other < size; other++) if (nearest[other] > nearest[node]) node = other;
  }
  return pivots;
}

const dot = (one, other) => one.reduce((sum, value, at) => sum + value * other[at], 0);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

function centred(values) {
  const middle = mean(values);
  return values.map((value) => value - middle);
}

/** The two main axes of the squared distances to the first pivots, by power iteration. */
function firstGuess(pivots) {
  const squares = pivots
    .slice(0, 20)
    .map(({ hops }) => centred(Float64Array.from(hops, (hop) => hop * hop)));
  const means = squares[0].map((_, node) => mean(squares.map((column) => column[node])));
  const columns = squares.map((column) => column.map((value, node) => value - means[node]));
  const products = columns.map((one) => columns.map((other) => dot(one, other)));
  const axes = [];
  for (const phase of [1, 2]) {
    let axis = columns.map((_, at) => Math.sin(phase * (at + 1)));
    for (let round = 0; round < 60; round++) {
      axis = products.map((row) => dot(row, axis));
      const along = axes.length ? dot(axis, axes[0]) : 0;
      axis = axis.map((value, at) => value - along * (axes[0]?.[at] ?? 0));
      const length = Math.hypot(...axis) || 1;
      axis = axis.map((value) => value / length);
    }
    axes.push(axis);
  }
  const places = axes.map((axis) =>
    means.map((_, node) =>
      dot(
        axis,
        columns.map((column) => column[node]),
      ),
    ),
  );
  const extent = places[0].reduce((most, value) => Math.max(most, Math.abs(value)), 1e-9);
  const radius = pivots[0].hops.reduce((most, hop) => Math.max(most, hop)) / 2;
  // Nodes with the same neighbours would otherwise start on one spot, and stay there.
  return places.map((values, axis) =>
    values.map(
      (value, node) =>
        (value / extent) * radius + 0.2 * Math.sin(node * GOLDEN_ANGLE + (axis * Math.PI) / 2),
    ),
  );
}

function relax(xs, ys, neighbours, pivots) {
  for (let node = 0; node < xs.length; node++) {
    let [sumX, sumY, weights] = [0, 0, 0];
    const keepFrom = (other, hops) => {
      const dx = xs[node] - xs[other];
      const dy = ys[node] - ys[other];
      const distance = Math.sqrt(dx * dx + dy * dy) || 1e-9;
      const stretch = hops / distance;
      // Hubs that share their neighbours would otherwise be pulled onto one spot.
      const crowding = hops > 1 ? Math.max(1 - distance / MIN_SPACING, 0) : 0;
      const weight = (1 + crowding * neighbours[node].length * 2) / (hops * hops);
      sumX += weight * (xs[other] + stretch * dx);
      sumY += weight * (ys[other] + stretch * dy);
      weights += weight;
    };
    for (const other of neighbours[node]) keepFrom(other, 1);
    for (const pivot of pivots) if (pivot.hops[node] > 1) keepFrom(pivot.node, pivot.hops[node]);
    xs[node] = sumX / weights;
    ys[node] = sumY / weights;
  }
}

/** `neighbours[i]` lists node numbers. Gives `{x, y}` for each node, with the long side across. */
export async function spread(neighbours) {
  if (neighbours.length <= 2) return neighbours.map((_, x) => ({ x, y: 0 }));
  const pivots = choosePivots(neighbours);
  let [xs, ys] = firstGuess(pivots);
  let lastPause = performance.now();
  for (let round = 0; round < Math.min(MAX_STEPS / (xs.length * pivots.length), 150); round++) {
    relax(xs, ys, neighbours, pivots);
    if (performance.now() - lastPause > 30) {
      await new Promise((resolve) => setTimeout(resolve));
      lastPause = performance.now();
    }
  }
  [xs, ys] = [centred(xs), centred(ys)];
  const angle = Math.atan2(2 * dot(xs, ys), dot(xs, xs) - dot(ys, ys)) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return Array.from(xs, (x, node) => ({
    x: x * cos + ys[node] * sin,
    y: ys[node] * cos - x * sin,
  }));
}
