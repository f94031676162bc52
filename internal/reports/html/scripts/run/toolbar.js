const MOST_KEYS_SUGGESTED = 200;

/** @param {State} state */
function startToolbar(state) {
  const {run} = state;
  part('#zoom-in').onclick = () => state.zoom(2);
  part('#zoom-out').onclick = () => state.zoom(0.5);
  part('#zoom-all').onclick = () => state.show(0, state.end);
  if (run.focus) part('#zoom-violation').onclick = () => state.change(state.home());
  part('#copy-link').onclick = () => copy(part('#copy-link'), state.link());

  const keys = sortedNames(run.items.flatMap((item) => item.key ?? [])), nodes = (run.nodes ?? []).map((node) => node.name);
  part('#keys').replaceChildren(...keys.slice(0, MOST_KEYS_SUGGESTED).map((key) => html('option', {value: key.replace(/^"([^"\\]+)"$/, '$1')})));
  offer('#filter-node', nodes);
  part('label:has(#filter-key)').hidden = keys.length === 0;
  part('label:has(#filter-node)').hidden = nodes.length === 0;
  field('#filter-key').oninput = () => state.change({key: field('#filter-key').value});
  field('#filter-node').onchange = () => state.change({node: field('#filter-node').value});

  const boxes = KINDS.map((kind) => /** @type {HTMLInputElement} */ (html('input', {type: 'checkbox', value: kind})));
  part('#filter-kinds').replaceChildren(...KINDS.map((kind, i) => html('label', {title: MEANINGS[kind]}, boxes[i], swatch(kind), kind)));
  part('#filter-kinds').onchange = () => state.change({kinds: KINDS.filter((_, i) => boxes[i].checked)});

  state.painters.push(() => {
    if (field('#filter-key').value !== state.view.key) field('#filter-key').value = state.view.key;
    field('#filter-node').value = state.view.node;
    KINDS.forEach((kind, i) => (boxes[i].checked = state.view.kinds.includes(kind)));
  });
}

/** @type {(kind: Kind) => SVGElement} how the timeline draws the kind */
function swatch(kind) {
  return svg('svg', {width: kind === 'event' ? 12 : 18, height: 14, 'aria-hidden': 'true'},
    path(`shape ${kind}`, kind === 'event' ? symbols.diamond(6, 7, 5) : box(1, 1, 16, 12)),
    kind === 'fail' && path('cross', symbols.cross(9, 7, 3)));
}
