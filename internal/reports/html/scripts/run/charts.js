// Charts over the whole run, with a frame around the stretch that the timeline shows.

/** @type {(state: State) => Pick<Chart, 'x' | 'bands' | 'rules'>} */
function overTime(state) {
  const {faults, focus} = state.run;
  return {x: state.axis(0, state.end), bands: faults, rules: focus ? [{at: focus[1], label: 'violation'}] : []};
}

/** @type {(series: Series[]) => number[]} the least and the greatest value, or none */
function valueRange(series) {
  const values = series.flatMap(({points}) => points.flatMap(([, y]) => y ?? []));
  return values.length ? [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))] : [];
}

/** @type {(state: State) => Chart} */
function latencyChart(state) {
  const {run: {load, digest}, view} = state, items = state.run.items.filter((item) => item.closed !== undefined && state.passes(item));
  const unfiltered = !view.key && !view.node;
  /** @type {Series[]} */
  const series = OUTCOMES.map((outcome, slot) => ({
    name: outcome, style: `${outcome} faint ${outcome === 'ok' ? 'dots' : ''}`, shape: /** @type {const} */ (['dot', 'cross', 'triangle'])[slot], radius: slot ? 2.5 : 2,
    points: [
      ...items.filter((item) => item.kind === outcome).map((item) => /** @type {[number, number]} */ ([item.from, item.to - item.from])),
      ...digest && unfiltered && view.kinds.includes(outcome) ? digest.samples[slot] : [],
    ],
  }));
  if (unfiltered && view.kinds.includes('ok')) {
    ['median', '95%', '99%'].forEach((name, i) => series.push({
      name, style: `thin ${DASHES[i]}`, shape: 'line', points: load.quantiles.map((all, bucket) => [(bucket + 0.5) * load.width, all && all[i]]),
    }));
  }
  // A logarithmic axis has no zero: operations under a microsecond sit on its floor.
  const [least = 1e3, greatest = 1e6] = valueRange(series.map((s) => ({...s, points: s.points.filter(([, y]) => y)})));
  const low = Math.max(3, Math.floor(Math.log10(least))), high = Math.max(low + 1, Math.ceil(Math.log10(greatest)));
  /** @type {Axis} */
  const y = {
    low: 10 ** low, high: 10 ** high, log: true, words: span,
    marks: (room) => ticks(low, high, room / 22, 1).values.map((power) => [10 ** power, span(10 ** power)]),
  };
  return {label: 'Latency over time', ...overTime(state), y, series};
}

/** @type {(state: State) => Chart} */
function throughputChart(state) {
  const {width, counts} = state.run.load;
  /** @type {Series[]} */
  const series = OUTCOMES.map((outcome, slot) => ({
    name: outcome, style: `${outcome} ${DASHES[slot]}`, shape: 'steps',
    points: state.view.kinds.includes(outcome) ? [...counts[slot], null].map((count, bucket) => [bucket * width, count && (count * SECOND) / width]) : [],
  }));
  return {label: 'Throughput over time', ...overTime(state), y: linearAxis(0, (valueRange(series)[1] || 1) * 1.1, rounded), series};
}

/** @type {(fault: Fault, end: number) => [number, number][]} the corners of a clock's offset while the fault lasts */
function clockPath({from, to, offset = 0, drift = 0, period = 0}, end) {
  const mostJumps = 400;
  const at = (/** @type {number} */ time, /** @type {number} */ jump) => /** @type {[number, number]} */ ([time, jump + drift * (time - from)]);
  if (!period) return [[from, 0], at(from, offset), at(to, offset), [to, 0]];
  // An odd stride keeps the jumps alternating when there are too many to draw.
  const stride = period * (2 * Math.floor(end / period / mostJumps) + 1);
  /** @type {[number, number][]} */
  const points = [[from, 0]];
  for (let i = 0; from + i * stride < to; i++) {
    const jump = i % 2 ? 0 : offset;
    points.push(at(from + i * stride, jump), at(Math.min(to, from + (i + 1) * stride), jump));
  }
  return [...points, [to, points[points.length - 1][1]], [to, 0]];
}

/** @type {(state: State) => Chart} */
function clockChart(state) {
  const faults = state.run.faults.filter((fault) => fault.offset || fault.drift);
  const nodes = sortedNames(faults.flatMap((fault) => fault.nodes ?? [])).filter((node) => !state.view.node || node === state.view.node);
  /** @type {Series[]} */
  const series = nodes.map((node, i) => ({
    name: i < HUES * DASHES.length ? node : '', style: Object.values(lineStyle(i)).join(' '), shape: 'line', continuous: true,
    points: [[0, 0], ...faults.filter((fault) => fault.nodes?.includes(node)).flatMap((fault) => clockPath(fault, state.end)), [state.end, 0]],
  }));
  const reach = Math.max(1000, ...valueRange(series).map(Math.abs)) * 1.1;
  return {label: 'Clock offsets over time', ...overTime(state), bands: [], y: linearAxis(-reach, reach, span), series};
}

/** @type {(state: State) => Chart} */
function diameterChart(state) {
  const points = state.run.diameter ?? [];
  const apart = points.flatMap(([from, diameter], i) => (diameter === null ? [{from, to: points[i + 1]?.[0] ?? state.end, style: 'bad'}] : []));
  /** @type {Series[]} */
  const series = [{name: 'diameter', style: 'ok', shape: 'steps', points: [...points, [state.end, null]]}];
  const y = linearAxis(0, Math.max(2, valueRange(series)[1] ?? 0) + 0.5, String, 1);
  if (apart.length) {
    series.push({name: 'in pieces: no diameter', style: 'bad dashed', shape: 'whiskers', points: apart.flatMap(({from, to}) => [[from, y.high], [to, y.high]])});
  }
  return {label: 'Diameter over time', ...overTime(state), bands: apart, y, series};
}

/** @param {State} state */
function startCharts(state) {
  const charts = {'#latency': latencyChart, '#throughput': throughputChart, '#clocks': clockChart, '#diameter .picture': diameterChart};
  for (const [selector, chart] of Object.entries(charts)) {
    if (!document.querySelector(selector)) continue;
    const holder = part(selector);
    let drawnFor = '';
    /** @type {ReturnType<typeof drawChart>} */
    let frame;
    // A chart can hold many thousands of points, so panning moves only its frame.
    state.painters.push(() => {
      const {from, to, key, node, kinds} = state.view, wanted = JSON.stringify([holder.clientWidth, key, node, kinds]);
      if (wanted !== drawnFor) frame = drawChart(holder, chart(state));
      drawnFor = wanted;
      frame(to - from < state.end ? {from, to} : null);
    });
  }
}
