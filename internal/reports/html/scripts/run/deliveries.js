/** @param {DeliveryColumn[]} columns */
function drawDeliveries(columns) {
  const holder = part('#deliveries .picture'), top = 40, rowHeight = 24, height = 19;
  const longest = Math.max(9, ...columns.flatMap((column) => column.deliveries.map(({message}) => message.length)));
  const width = Math.min(150, longest * CHARACTER + 14), pitch = clamp(holder.clientWidth / columns.length, width + 30, width + 80);
  const firstRow = Math.min(...columns.map((column) => column.row));
  const y = (/** @type {DeliveryColumn} */ column, /** @type {number} */ i) => top + (column.row - firstRow + i) * rowHeight;
  const bottom = Math.max(...columns.map((column) => y(column, column.deliveries.length)));
  const picture = svg('svg', {width: pitch * (columns.length - 1) + width + 2, height: bottom + 16, role: 'group', 'aria-label': 'Delivery orders'});
  columns.forEach((column, n) => {
    const x = n * pitch + 1, next = columns[n + 1], later = column.total - column.skipped - column.deliveries.length;
    picture.append(caption(x, 14, fitted(column.node, width), {class: 'strong'}),
      caption(x, y(column, 0) - 7, column.skipped ? `${column.skipped} earlier` : 'its first:'),
      caption(x, y(column, column.deliveries.length) + 9, later ? `${later} later` : 'no more'));
    column.deliveries.forEach(({message, rank, index, witness}, i) => {
      const style = witness ? 'witnessed' : '', id = `op-${index}`, same = next?.deliveries.findIndex((other) => other.rank === rank) ?? -1;
      if (same >= 0) picture.append(path(`thread ${style}`, `M${x + width} ${y(column, i) + height / 2}L${x + pitch} ${y(next, same) + height / 2}`));
      picture.append(svg('a', {class: `delivery ${style}`, href: `#select=${id}`, 'data-select': id, tabindex: witness ? 0 : -1},
        svg('title', {}, `${column.node} delivers ${message}`), svg('rect', {x, y: y(column, i), width, height, rx: 4}),
        caption(x + 7, y(column, i) + 13, fitted(message, width - 10), {class: 'label'})));
    });
  });
  holder.replaceChildren(picture);
}
