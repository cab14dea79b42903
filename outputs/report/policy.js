// One policy's heat maps, fans and whole paths.

const [P5, P25, MEDIAN, P75, P95] = [0, 1, 2, 3, 4]; // The rows of a fan.
const NO_CHOICE = "#b9bec6";

/** Rows are stored as the change from one value to the next. */
function summed(rows, unit = 1) {
  return rows.map((row) => {
    let total = 0;
    return row.map((step) => (total += step) * unit);
  });
}

const when = (clock, year) =>
  `Year ${short(year)}` + (clock.ages.length ? `, age ${clock.ages.map((age) => short(age + year)).join(" and ")}` : "");
const overTime = (clock, end = clock.time.at(-1)) => ({ xRange: [0, end], xLabel: clock.time_label, ages: clock.ages });

function drawPolicy(index, policy, view) {
  const fans = policy.fans[view];
  const quantities = fans ? Object.keys(fans) : [];
  byId("maps-note").textContent = policy.note ?? "";
  byId("maps").parentElement.hidden = !policy.maps.length;
  byId("fans").parentElement.hidden = !fans;
  panels("maps", policy.maps.length).forEach((panel, k) => drawMap(panel, index, policy, policy.maps[k], fans?.wealth));
  panels("fans", quantities.length).forEach((panel, k) => drawFan(panel, index, policy, quantities[k], fans));
}

function drawPaths(index) {
  const { paths } = index;
  if (!paths || !byId("paths").clientWidth) return;
  const look = (line) => ({ fill: "none", stroke: line.colour, "stroke-width": line.is_history ? 2.6 : 1.3 });
  drawLegend("paths-legend", paths.lines.map((line) => [line.name, { d: "M-8,0H8", ...look(line) }]));
  const quantities = Object.keys(paths.ranges);
  panels("paths", quantities.length).forEach((panel, k) => {
    const [name, yLabel] = [quantities[k], index.look.quantities[quantities[k]]];
    const shape = { name: `Whole paths: ${yLabel}`, height: 300, yRange: paths.ranges[name], yLabel };
    const { plot, x, through, explain } = chart(panel, { ...shape, ...overTime(paths) });
    const time = paths.time.slice(0, paths.lines[0].series[name].length);
    for (const line of paths.lines) plot.append(svg("polyline", { points: through(time, line.series[name]), ...look(line) }));
    explain((place) => {
      const date = nearest([...time.keys()], (k) => Math.abs(x(time[k]) - place.x));
      const amounts = paths.lines.map((line) => `${line.name}: ${money(index, line.series[name][date])}`);
      return [`${when(paths, time[date])}, about:`, ...amounts].join("\n");
    });
  });
}

function picture(columns, colourOf) {
  const rows = columns[0].length;
  const canvas = html("canvas", { width: columns.length, height: rows });
  const pen = canvas.getContext("2d");
  columns.forEach((column, k) =>
    column.forEach((value, row) => {
      pen.fillStyle = colourOf(value);
      pen.fillRect(k, rows - 1 - row, 1, 1);
    }),
  );
  return { href: canvas.toDataURL(), preserveAspectRatio: "none" };
}

function drawMap(panel, index, policy, map, fan) {
  const [columns, shades] = [summed(map.rows), index.look.maps[map.kind]];
  const period = policy.time[1];
  const view = chart(panel, {
    name: `${map.label}, by time and wealth`,
    height: 350,
    top: 50,
    ...overTime(policy, policy.time[columns.length] ?? policy.time.at(-1) + period),
    yRange: policy.wealth,
    yLabel: index.look.quantities.wealth,
  });
  const { plot, box, x, y } = view;
  const shade = (level) =>
    level < 0 ? NO_CHOICE : shades[Math.round(Math.min(1, level / policy.colours) * (shades.length - 1))];
  const width = x(columns.length * period) - x(0); // The axis cuts a shorter last step off.
  plot.append(svg("image", { class: "map", ...box, width, ...picture(columns, shade) }));
  drawColourBar(view, index, map);
  if (fan) {
    const [rows, [colour, outline]] = [summed(fan.rows, fan.unit), index.look.overlays[map.kind]];
    for (const row of [P5, MEDIAN, P95]) {
      const dashes = row === MEDIAN ? "none" : "6 4";
      const line = { points: view.through(policy.time, rows[row]), fill: "none", "stroke-dasharray": dashes };
      plot.append(svg("polyline", { ...line, stroke: outline, "stroke-width": 3, opacity: 0.7 }));
      plot.append(svg("polyline", { ...line, stroke: colour, "stroke-width": 1.6 }));
    }
  }
  view.explain((place) => {
    const date = Math.min(columns.length - 1, Math.floor(x.inverse(place.x) / period));
    const row = Math.floor(((box.y + box.height - place.y) / box.height) * columns[0].length);
    const level = columns[date][row];
    const [share, [least, most]] = [level / policy.colours, policy.limits[date]];
    const [low, high] = map.scale;
    const decision = map.holding
      ? `Hold about ${percent(low + share * (high - low))} in ${map.holding}`
      : `Spend about ${money(index, Number((least + Math.max(0, share) * (most - least)).toPrecision(3)))} a year`;
    // The colour is the decision in the middle of its row, so that is the wealth to name.
    const wealth = policy.wealth[0] + ((row + 0.5) / columns[0].length) * (policy.wealth[1] - policy.wealth[0]);
    return `${when(policy, policy.time[date])}, wealth ${money(index, wealth)}\n${decision}`;
  });
}

function drawColourBar({ root, box, text }, index, map) {
  const shades = picture(index.look.maps[map.kind].map((shade) => [shade]), (shade) => shade);
  root.append(svg("image", { x: box.x, y: 19, width: box.width, height: 8, ...shades }));
  text(map.label, { class: "label", x: box.x, y: 13, "text-anchor": "start", "font-weight": 600 });
  const [marks, x] = [ticks(map.scale, 7), scale(map.scale, box.x, box.x + box.width)];
  const texts = map.holding ? percentTexts(marks) : marks.map(short);
  marks.forEach((mark, k) => text(texts[k], { x: x(mark), y: 40, "font-size": 11 }));
}

function drawFan(panel, index, policy, name, fans) {
  const [fan, colour] = [fans[name], index.look.fans[name]];
  // A single date is drawn across its period.
  const rows = summed(fan.rows, fan.unit).map((row) => (row.length > 1 ? row : [row[0], row[0]]));
  const time = policy.time.slice(0, rows[0].length);
  const share = name === "stock_fraction";
  const { plot, x, through, explain } = chart(panel, {
    name: `Percentiles over time: ${index.look.quantities[name]}`,
    height: 280,
    ...overTime(policy),
    yRange: fan.range,
    yLabel: index.look.quantities[name],
    yTexts: share ? percentTexts : amountTexts,
  });
  for (const [low, high, opacity] of [[P5, P95, 0.16], [P25, P75, 0.28]]) {
    const back = through([...time].reverse(), [...rows[high]].reverse());
    plot.append(svg("polygon", { points: `${through(time, rows[low])} ${back}`, fill: colour, opacity }));
  }
  const look = { fill: "none", stroke: colour, "stroke-width": 2.2 };
  plot.append(svg("polyline", { class: "median", points: through(time, rows[MEDIAN]), ...look }));
  explain((place) => {
    const date = nearest([...time.keys()], (k) => Math.abs(x(time[k]) - place.x));
    const amount = (row) => (share ? percent(rows[row][date]) : short(rows[row][date]));
    return `${when(policy, time[date])}, about:\n95th: ${amount(P95)}\nMedian: ${amount(MEDIAN)}\n5th: ${amount(P5)}`;
  });
}
