const MOST_VIEWS_IN_LEGEND = 24;

/** @type {(n: number) => string} A to Z, then AA */
const letters = (n) => (n < 26 ? '' : letters(Math.floor(n / 26) - 1)) + String.fromCharCode(65 + (n % 26));

/**
 * @param {Run} run
 * @returns {(ViewChange & {from: number, to: number, number: number})[]} each view, until its node's next or its end
 */
function viewStretches(run) {
  /** @type {Map<string, number>} */
  const numbers = new Map();
  const views = run.views ?? [];
  return views.map((view, i) => {
    const identity = `${view.group}\n${view.members}`;
    if (!numbers.has(identity)) numbers.set(identity, numbers.size);
    const next = views.find((other, j) => j > i && other.node === view.node);
    const life = run.nodes?.find((node) => node.name === view.node)?.lives.find(({to}) => to >= view.at);
    return {...view, from: view.at, to: Math.min(next?.at ?? run.end, life?.to ?? run.end), number: numbers.get(identity) ?? 0};
  });
}

/** @param {State} state */
function startViews(state) {
  const all = viewStretches(state.run), nodes = sortedNames(all.map((view) => view.node));
  state.painters.push(() => {
    const holder = part('#views .picture'), views = all.filter((view) => state.inView(view));
    const rows = new Rows(state, holder.clientWidth, nodes, RULER);
    rows.drawRuler();
    for (const view of views) {
      const [left, width] = rows.extent(view, 2), y = rows.y(nodes.indexOf(view.node)), id = `op-${view.index}`;
      const start = Math.max(left, rows.gutter) + 4, letter = letters(view.number), room = left + width - start;
      rows.picture.append(svg('a', {class: `view hue-${view.number % HUES}`, href: `#select=${id}`, 'data-select': id, tabindex: -1},
        svg('title', {}, `${view.node} in group ${view.group}: ${view.members}`), svg('rect', {x: left, y, width, height: BAR}),
        caption(start, y + 12, fitted(`${letter} ${view.members}`, room - 2) || fitted(letter, room), {class: 'label'})));
      if (state.items.get(id)?.witness === 1) rows.picture.append(path('marked', box(left, y - 1, width, BAR + 2)));
    }
    rows.drawViolation();
    holder.replaceChildren(rows.finish());
    const distinct = [...new Map(views.map((view) => [view.number, view])).values()].sort((a, b) => a.number - b.number);
    part('#views .legend').replaceChildren(...distinct.slice(0, MOST_VIEWS_IN_LEGEND).map((view) => html('li', {},
      html('b', {class: `letter hue-${view.number % HUES}`}, letters(view.number)), view.members, html('small', {}, `group ${view.group}`))));
  });
}
