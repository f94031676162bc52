/** How far a pointer may move, in pixels, and still click. */
const CLICK_SLOP = 4;

/**
 * Follows one pointer from press to release.
 * @param {HTMLElement} element
 * @param {(startX: number) => (x: number) => void} begin returns what to do as it moves; x is from the element's left
 * @param {(event: PointerEvent) => void} click is called instead if it hardly moved
 */
function onDrag(element, begin, click) {
  element.addEventListener('pointerdown', (down) => {
    if (down.button !== 0 || !down.isPrimary || down.offsetX > element.clientWidth) return;
    const left = element.getBoundingClientRect().left, move = begin(down.clientX - left), done = new AbortController();
    const {signal} = done;
    let moved = false;
    element.setPointerCapture(down.pointerId);
    element.addEventListener('pointermove', (event) => {
      moved ||= Math.abs(event.clientX - down.clientX) > CLICK_SLOP;
      if (moved && event.isPrimary) move(event.clientX - left);
    }, {signal});
    element.addEventListener('pointerup', (event) => moved || click(event), {signal});
    element.addEventListener('lostpointercapture', () => done.abort(), {signal});
  });
}

/** @type {(element: HTMLElement, x: number) => number} how far along the element's axis a pixel lies, from 0 to 1 */
function along(element, x) {
  const gutter = gutterFor(element.clientWidth);
  return (x - gutter) / (element.clientWidth - 1 - gutter);
}

/** @param {State} state */
function startTimeline(state) {
  const stage = part('#stage');
  /** @type {Rows[]} */
  let drawn = [];
  /** @type {string | undefined} */
  let revealed;
  state.painters.push(() => {
    const items = state.visibleItems();
    // The lanes decide whether the stage has a scroll bar, and so how wide it is.
    for (let width = 0, tries = 0; width !== stage.clientWidth && tries < 2; tries++) {
      width = stage.clientWidth;
      drawn = [drawHeading(state, width), drawLanes(state, width, items)];
      part('#heading').replaceChildren(drawn[0].finish());
      part('#lanes').replaceChildren(drawn[1].finish());
    }
    part('#overview').replaceChildren(drawOverview(state, part('#overview').clientWidth));
    part('#in-view').textContent = describeView(state, items);
    // The page opens on the lane of the culprit.
    const wanted = state.view.select || (revealed === undefined && state.run.culprit);
    const chosen = drawn[1].targets.find((target) => target.id === wanted);
    if (chosen && revealed !== chosen.id) {
      stage.scrollTop = clamp(stage.scrollTop, chosen.top + LANE + drawn[0].height - stage.clientHeight, chosen.top - 4);
    }
    revealed = state.view.select;
  });
  followPointer(state, stage, (event) => drawn.map((rows) => {
    const {left, top} = rows.picture.getBoundingClientRect();
    const hidden = rows === drawn[1] && event.clientY < part('#heading').getBoundingClientRect().bottom;
    return hidden ? undefined : rows.targetAt(event.clientX - left, event.clientY - top);
  }).find(Boolean));
  followOverview(state, part('#overview'));
  followKeys(state, stage);
}

/** @type {(state: State, items: Item[]) => string} */
function describeView({run, view}, items) {
  const events = items.filter((item) => item.kind === 'event').length;
  const listed = `${plural(items.length - events, 'operation')} and ${plural(events, 'event')} in view.`;
  if (!run.digest || run.digest.detailed.some(([from, to]) => from <= view.from && to >= Math.min(view.to, run.end))) return listed;
  return `${listed} ${view.key || view.node ? 'Summarised stretches cannot be filtered, and are blank.' : 'Flat bars summarise the rest.'}`;
}

/** @type {(state: State, stage: HTMLElement, targetOf: (event: MouseEvent) => Target | undefined) => void} */
function followPointer(state, stage, targetOf) {
  const momentOf = (/** @type {MouseEvent} */ event) =>
    state.view.from + along(stage, event.clientX - stage.getBoundingClientRect().left) * (state.view.to - state.view.from);
  onDrag(stage, (start) => {
    const {from, to} = state.view;
    return (x) => {
      const shift = (along(stage, start) - along(stage, x)) * (to - from);
      state.show(from + shift, to + shift);
    };
  }, (event) => state.change({select: targetOf(event)?.id ?? ''}));
  stage.addEventListener('pointermove', (event) => {
    const target = event.buttons ? undefined : targetOf(event);
    stage.classList.toggle('pointing', Boolean(target));
    stage.title = target?.label ?? '';
  });
  stage.addEventListener('dblclick', (event) => state.zoom(event.shiftKey ? 1 / 3 : 3, momentOf(event)));
  stage.addEventListener('wheel', (event) => {
    const {from, to} = state.view, shift = (event.deltaX / stage.clientWidth) * (to - from);
    if (event.ctrlKey || event.metaKey) state.zoom(Math.exp(-clamp(event.deltaY, -50, 50) / 100), momentOf(event));
    else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) state.show(from + shift, to + shift);
    else return;
    event.preventDefault();
  }, {passive: false});
}

/** @type {(state: State, overview: HTMLElement) => void} */
function followOverview(state, overview) {
  const momentAt = (/** @type {number} */ x) => clamp(along(overview, x), 0, 1) * state.end;
  onDrag(overview, (start) => (x) => state.show(momentAt(Math.min(start, x)), momentAt(Math.max(start, x))), (event) => {
    const at = momentAt(event.clientX - overview.getBoundingClientRect().left), half = (state.view.to - state.view.from) / 2;
    state.show(at - half, at + half);
  });
}

/** @type {(state: State, stage: HTMLElement) => void} */
function followKeys(state, stage) {
  const pan = (/** @type {number} */ share) => {
    const {from, to} = state.view;
    state.show(from + share * (to - from), to + share * (to - from));
  };
  /** @type {(prefix: string, things: (Item | Fault)[], by: number) => void} */
  const step = (prefix, things, by) => {
    const at = things.findIndex((thing) => `${prefix}-${thing.index}` === state.view.select);
    const next = at >= 0 ? things[at + by] : things.find((thing) => state.inView(thing)) ?? things[0];
    if (next) state.select(`${prefix}-${next.index}`);
  };
  const items = () => state.run.items.filter((item) => state.passes(item));
  /** @type {Record<string, () => void>} */
  const actions = {
    ArrowLeft: () => pan(-0.2), ArrowRight: () => pan(0.2),
    '+': () => state.zoom(2), '=': () => state.zoom(2), '-': () => state.zoom(0.5), 0: () => state.show(0, state.end),
    n: () => step('op', items(), 1), p: () => step('op', items(), -1),
    f: () => step('fault', state.run.faults, 1), d: () => step('fault', state.run.faults, -1),
    Escape: () => state.change({select: ''}),
  };
  stage.addEventListener('keydown', (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || !actions[event.key]) return;
    event.preventDefault();
    actions[event.key]();
  });
}
