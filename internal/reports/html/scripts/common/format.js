const SECOND = 1e9;

/** @type {[number, string][]} */
const TIME_UNITS = [[SECOND, 's'], [1e6, 'ms'], [1e3, 'µs'], [1, 'ns']];

/** @type {(x: number) => string} */
const rounded = (x) => String(Math.abs(x) >= 1000 ? Math.round(x) : Number(x.toPrecision(3)));

/**
 * @param {number} nanoseconds
 * @returns {string} the duration to three significant digits
 */
function span(nanoseconds) {
  const [size, unit] = TIME_UNITS.find(([size]) => Math.abs(nanoseconds) >= size) ?? [1, ''];
  return `${rounded(nanoseconds / size)} ${unit}`.trim();
}

/** @type {(n: number, noun: string) => string} */
const plural = (n, noun) => `${n.toLocaleString('en')} ${noun}${n === 1 ? '' : 's'}`;

/** @type {(x: number, low: number, high: number) => number} */
const clamp = (x, low, high) => Math.max(low, Math.min(high, x));

/** The width of a character in a picture's labels, in pixels. */
const CHARACTER = 6.4;

/**
 * @param {string} words
 * @param {number} pixels
 * @returns {string} as much of the words as fits, or nothing if that is too little to read
 */
function fitted(words, pixels) {
  const room = Math.floor(pixels / CHARACTER);
  if (words.length <= room) return words;
  return room < 4 ? '' : [...words].slice(0, room - 1).join('') + '…';
}

/**
 * @param {number} low
 * @param {number} high
 * @param {number} most about how many there is room for
 * @param {number} [finest] the smallest step that means anything
 * @returns {{values: number[], step: number}} round numbers between low and high
 */
function ticks(low, high, most, finest = 0) {
  const rough = (high - low) / Math.max(1, most) || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(finest, power * ([1, 2, 5].find((m) => power * m >= rough) ?? 10));
  const values = [];
  for (let i = Math.ceil(low / step - 1e-9); i * step <= high + step * 1e-9; i++) values.push(i * step);
  return {values, step};
}

/** @type {(names: Iterable<string>) => string[]} each name once, with n2 before n10 */
const sortedNames = (names) => [...new Set(names)].sort(new Intl.Collator('en', {numeric: true}).compare);
