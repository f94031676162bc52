// Elements are built node by node, never from markup, so users' text stays text.

/** @typedef {Record<string, string | number | boolean | undefined>} Attributes */
/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes those that are undefined or false are left out
 * @param {Child[]} children
 * @returns {E}
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, String(value));
  }
  for (const child of children) {
    if (child) element.append(child);
  }
  return element;
}

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => HTMLElement} */
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => SVGElement} */
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

/** @type {(className: string, d: string) => SVGElement} */
const path = (className, d) => svg('path', {class: className, d});

/** @type {(x: number, y: number, words: string, attributes?: Attributes) => SVGElement} */
const caption = (x, y, words, attributes = {}) => svg('text', {x: x.toFixed(1), y: y.toFixed(1), ...attributes}, words);

/** @type {(x: number, y: number, width: number, height: number) => string} */
const box = (x, y, width, height) => `M${x.toFixed(1)} ${y}h${width.toFixed(1)}v${height}h${(-width).toFixed(1)}z`;

/** @type {Record<'dot' | 'cross' | 'triangle' | 'diamond', (x: number, y: number, r: number) => string>} */
const symbols = {
  dot: (x, y, r) => `M${(x - r).toFixed(1)} ${y.toFixed(1)}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`,
  cross: (x, y, r) => `M${(x - r).toFixed(1)} ${(y - r).toFixed(1)}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`,
  triangle: (x, y, r) => `M${x.toFixed(1)} ${(y - r).toFixed(1)}l${r} ${2 * r}h${-2 * r}z`,
  diamond: (x, y, r) => `M${x.toFixed(1)} ${(y - r).toFixed(1)}l${r} ${r}l${-r} ${r}l${-r} ${-r}z`,
};

/**
 * @param {string} selector must match
 * @returns {HTMLElement}
 */
function part(selector) {
  const element = document.querySelector(selector);
  if (!(element instanceof HTMLElement)) throw new Error(`the page has no ${selector}`);
  return element;
}

/** @type {(selector: string) => HTMLInputElement | HTMLSelectElement} */
const field = (selector) => /** @type {HTMLInputElement | HTMLSelectElement} */ (part(selector));

/** @type {(selector: string, choices: string[]) => void} */
const offer = (selector, choices) => part(selector).replaceChildren(
  html('option', {value: ''}, 'all'), ...choices.map((choice) => html('option', {value: choice}, choice)));

/**
 * Calls draw now, and again whenever the page's width changes.
 * @param {() => void} draw
 */
function drawToFit(draw) {
  let width = document.body.clientWidth;
  draw();
  addEventListener('resize', () => {
    if (width !== document.body.clientWidth) draw();
    width = document.body.clientWidth;
  });
}

/** @returns {unknown} what the page's author embedded for its scripts */
const pageData = () => JSON.parse(part('#data').textContent ?? 'null');
