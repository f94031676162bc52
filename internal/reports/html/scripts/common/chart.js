/**
 * @typedef {object} Axis
 * @property {number} low
 * @property {number} high
 * @property {boolean} [log]
 * @property {(room: number) => [number, string][]} marks the labelled values that fit in so many pixels
 * @property {(value: number) => string} words
 *
 * @typedef {object} Series
 * @property {string} name for the legend; a series without one is left out of it
 * @property {string} style its classes in charts.css
 * @property {'line' | 'steps' | 'whiskers' | keyof typeof symbols} shape whiskers join the points in pairs
 * @property {[number, number | null][]} points in order of x; null breaks a line
 * @property {number} [radius] of a symbol
 * @property {boolean} [continuous] the line between its points is as true as they are
 *
 * @typedef {object} Chart
 * @property {string} label what it shows, for those who cannot see it
 * @property {Axis} x
 * @property {Axis} y
 * @property {Series[]} series
 * @property {{from: number, to: number, style?: string}[]} [bands]
 * @property {{at: number, label: string}[]} [rules]
 * @property {number} [height]
 */

const CHART_MARGIN = {left: 54, right: 14, top: 10, bottom: 24};
const HUES = 6;
const DASHES = ['', 'dashed', 'dotted'];

/** @type {(n: number) => {hue: string, dashes: string}} classes that tell the nth line of a chart from the others */
const lineStyle = (n) => ({hue: `hue-${n % HUES}`, dashes: DASHES[(n + Math.floor(n / HUES)) % DASHES.length]});

/**
 * @param {number} low
 * @param {number} high
 * @param {(value: number) => string} words
 * @param {number} [finest]
 * @returns {Axis} an upright axis with round numbers on it
 */
function linearAxis(low, high, words, finest) {
  return {low, high, words, marks: (room) => ticks(low, high, room / 32, finest).values.map((v) => [v, words(v)])};
}

/** @type {(axis: Axis, start: number, end: number) => (value: number) => number} */
function scale({low, high, log}, start, end) {
  const bend = log ? (/** @type {number} */ v) => Math.log(Math.max(v, low)) : Number;
  const length = bend(high) - bend(low) || 1;
  // Browsers give up on paths whose points lie very far outside the picture.
  return (value) => clamp(start + ((bend(value) - bend(low)) / length) * (end - start), -1e6, 1e6);
}

/** @type {(series: Series, x: (v: number) => number, y: (v: number) => number) => string} */
function outline({shape, points, radius = 2.5}, x, y) {
  if (shape !== 'line' && shape !== 'steps' && shape !== 'whiskers') {
    const spots = points.map(([px, py]) => (py === null ? '' : symbols[shape](Math.round(x(px)), Math.round(y(py)), radius)));
    return [...new Set(spots)].join('');
  }
  return points.map(([px, py], i) => {
    const starts = shape === 'whiskers' ? i % 2 === 0 : i === 0 || points[i - 1][1] === null;
    const across = shape === 'steps' && !starts ? `H${x(px).toFixed(1)}` : '';
    return py === null ? across : `${across}${starts ? 'M' : 'L'}${x(px).toFixed(1)} ${y(py).toFixed(1)}`;
  }).join('');
}

/** @type {(series: Series) => HTMLElement} */
function legendEntry(series) {
  /** @type {Series} */
  const sample = series.shape in symbols ? {...series, radius: 3, points: [[9, 5]]} : {...series, shape: 'line', points: [[0, 5], [18, 5]]};
  return html('li', {}, svg('svg', {width: 18, height: 10}, path(`series ${series.style}`, outline(sample, Number, Number))), series.name);
}

/** @type {(series: Series, at: number) => number | null} */
function valueAt({shape, points, continuous}, at) {
  const passed = points.filter(([x]) => x <= at).length, before = points[passed - 1], after = points[passed];
  if (shape === 'steps') return before?.[1] ?? null;
  if (!before || !after) return (before ?? after)[1];
  const along = (at - before[0]) / (after[0] - before[0]);
  if (continuous && before[1] !== null && after[1] !== null) return before[1] + along * (after[1] - before[1]);
  return (along < 0.5 ? before : after)[1];
}

/**
 * @param {Chart} chart
 * @param {number} at
 * @returns {string} the values of the chart's lines there
 */
function readChart(chart, at) {
  const lines = chart.series.filter((s) => s.name && (s.shape === 'line' || s.shape === 'steps') && s.points.length);
  const readings = lines.slice(0, 6).map((series) => {
    const value = valueAt(series, at);
    return `${series.name} ${value === null ? '–' : chart.y.words(value)}`;
  });
  return [chart.x.words(at), ...readings].join(' · ');
}

/**
 * @param {HTMLElement} holder
 * @param {Chart} chart
 * @returns {(stretch: {from: number, to: number} | null) => void} puts a frame around a stretch of the chart
 */
function drawChart(holder, chart) {
  const {left, right, top, bottom} = CHART_MARGIN;
  const width = Math.max(holder.clientWidth, 200), height = chart.height ?? 200;
  const inner = {width: width - left - right, height: height - top - bottom};
  const x = scale(chart.x, 0, inner.width), y = scale(chart.y, inner.height - 4, 4);
  const cursor = path('cursor', ''), frame = path('band window', '');
  const plot = svg('svg', {x: left, y: top, ...inner});
  const picture = svg('svg', {width, height, role: 'img', 'aria-label': chart.label});
  for (const [value, words] of chart.y.marks(inner.height)) {
    picture.append(path('grid', `M${left} ${Math.round(top + y(value)) + 0.5}h${inner.width}`),
      caption(left - 6, top + y(value) + 4, words, {'text-anchor': 'end'}));
  }
  for (const [value, words] of chart.x.marks(inner.width)) {
    const middle = Math.min(left + x(value), width - (words.length * CHARACTER) / 2);
    picture.append(path('grid', `M${left + x(value)} ${height - bottom - 4}v8`), caption(middle, height - 6, words, {'text-anchor': 'middle'}));
  }
  const bands = chart.bands ?? [];
  for (const style of new Set(bands.map((band) => band.style ?? ''))) {
    const boxes = bands.filter((band) => (band.style ?? '') === style).map(({from, to}) => box(x(from), 0, x(to) - x(from), inner.height));
    plot.append(path(`band ${style}`, boxes.join('')));
  }
  plot.append(...chart.series.map((series) => path(`series ${series.style}`, outline(series, x, y))), frame, cursor);
  for (const [i, {at, label}] of (chart.rules ?? []).entries()) {
    const flipped = x(at) > inner.width - label.length * CHARACTER - 8;
    if (x(at) < 0 || x(at) > inner.width) continue;
    plot.append(path('rule', `M${x(at)} 0v${inner.height}`),
      caption(x(at) + (flipped ? -5 : 5), 14 * (i + 1), label, {class: 'rule', 'text-anchor': flipped ? 'end' : 'start'}));
  }
  const readout = html('li', {class: 'readout'});
  picture.append(plot);
  picture.addEventListener('pointermove', (event) => {
    const pixel = clamp(event.clientX - picture.getBoundingClientRect().left - left, 0, inner.width);
    cursor.setAttribute('d', `M${pixel} 0v${inner.height}`);
    const {low, high, log} = chart.x, share = pixel / inner.width;
    readout.textContent = readChart(chart, log ? low * (high / low) ** share : low + share * (high - low));
  });
  picture.addEventListener('pointerleave', () => {
    cursor.setAttribute('d', '');
    readout.textContent = '';
  });
  holder.replaceChildren(picture, html('ul', {class: 'legend'}, ...chart.series.filter((s) => s.name).map(legendEntry), readout));
  return (stretch) => frame.setAttribute('d', stretch ? box(x(stretch.from), 0.5, x(stretch.to) - x(stretch.from), inner.height - 1) : '');
}
