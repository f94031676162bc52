/**
 * @typedef {{value: string, x: number, valid: number, invalid: number, share: number, low: number, high: number}} Point
 * @typedef {{label: string, bound: number | null, points: Point[]}} Curve
 * @typedef {{parameter: string, unit: string, numeric: boolean, series: Curve[]}} Sweep as sweep.go writes it
 */

/** Values that span more than this factor get a logarithmic axis. */
const WIDEST_LINEAR_RANGE = 30;

/** @type {(sweep: Sweep, bounds: number[]) => Axis} an axis that is marked at the values which were tried */
function parameterAxis({numeric, series}, bounds) {
  const tried = [...new Map(series.flatMap(({points}) => points.map(({x, value}) => [x, value])))].sort((a, b) => a[0] - b[0]);
  const places = [...tried.map(([x]) => x), ...bounds], least = Math.min(...places), greatest = Math.max(...places);
  const log = numeric && least > 0 && greatest / least > WIDEST_LINEAR_RANGE;
  const margin = log ? (greatest / least) ** 0.04 : (greatest - least) * 0.04 || 1;
  /** @type {Axis} */
  const axis = {
    log, low: log ? least / margin : least - margin, high: log ? greatest * margin : greatest + margin,
    words: (at) => tried.reduce((a, b) => (Math.abs(b[0] - at) < Math.abs(a[0] - at) ? b : a))[1],
    marks: (room) => {
      const x = scale(axis, 0, room);
      let free = -Infinity;
      return tried.filter(([at, words]) => {
        const half = (words.length * CHARACTER) / 2 + 4, fits = x(at) - half >= free;
        if (fits) free = x(at) + half;
        return fits;
      });
    },
  };
  return axis;
}

/** @type {(sweep: Sweep) => Chart} */
function sweepChart(sweep) {
  const judged = (/** @type {Curve} */ curve) => curve.points.filter((point) => point.valid + point.invalid > 0);
  const bounds = [...new Set(sweep.series.flatMap((curve) => (sweep.numeric ? curve.bound ?? [] : [])))];
  const series = sweep.series.flatMap((curve, i) => {
    const {hue, dashes} = lineStyle(i), points = judged(curve);
    /** @type {[number, number][]} */
    const shares = points.map(({x, share}) => [x, share]);
    return /** @type {Series[]} */ ([
      {name: '', style: `${hue} faint`, shape: 'whiskers', points: points.flatMap(({x, low, high}) => [[x, low], [x, high]])},
      {name: curve.label || 'failing runs', style: `${hue} ${dashes}`, shape: 'line', points: shares},
      {name: '', style: `${hue} dots`, shape: 'dot', radius: 3.5, points: shares},
    ]);
  });
  const top = Math.max(0.01, ...sweep.series.flatMap((curve) => judged(curve).map((point) => point.high)));
  const rules = bounds.map((at) => {
    const curves = sweep.series.filter((curve) => curve.bound === at);
    return {at, label: `bound ${rounded(at)} ${sweep.unit}`.trim() + (bounds.length > 1 && curves.length === 1 ? `, ${curves[0].label}` : '')};
  });
  return {
    label: `The share of failing runs against ${sweep.parameter}`, height: 300, series, rules,
    x: parameterAxis(sweep, bounds), y: linearAxis(0, Math.min(1, top * 1.1), (share) => `${rounded(100 * share)}%`),
  };
}

const sweep = /** @type {Sweep | null} */ (pageData());
if (sweep?.series.some((curve) => curve.points.length)) drawToFit(() => drawChart(part('#sweep .picture'), sweepChart(sweep)));
