// The frontier of the chosen point, its neighbours along one more axis, and the rules.

const SHAPES = [
  "M-4,0a4,4 0 1 0 8,0a4,4 0 1 0 -8,0",
  "M-3.6,-3.6h7.2v7.2h-7.2z",
  "M0,-4.8L4.6,3.6H-4.6z",
  "M0,-5L5,0L0,5L-5,0z",
  "M0,4.8L4.6,-3.6H-4.6z",
  "M0,-4.6L4.4,-1.4L2.7,3.7H-2.7L-4.4,-1.4z",
];
const CROSS = "M-4.5,-4.5L4.5,4.5M-4.5,4.5L4.5,-4.5";
const MOST_NAMED_RULES = 8;
const MOST_MARKERS = 500;

const pick = (nested, cell) => cell.reduce((part, place) => part[place], nested);
const moved = (cell, axis, place) => cell.map((own, k) => (k === axis ? place : own));
const flat = (index, cell) => cell.reduce((sum, k, axis) => sum * index.axes[axis].labels.length + k, 0);
const isSolved = (index, cell) => pick(index.solved.value, cell) !== null;
const placesOn = (index, axis) => (axis === null ? [0] : [...index.axes[axis].labels.keys()]);
const coordinates = (index, numbers, cell) => ({
  risk: pick(numbers[index.risk], cell),
  spending: pick(numbers[index.spending], cell),
});
const nameOf = (index, cell) =>
  index.axes.flatMap((axis, k) => (axis.varied ? [axis.texts[cell[k]]] : [])).join(", ") ||
  "The optimal policy";

/** As many evenly spaced lines as there are colours, the chosen one among them. */
function linesShown(index, { cell, by }) {
  const all = placesOn(index, by);
  const most = index.look.colours.length;
  if (all.length <= most) return all;
  const places = index.look.colours.map((_, k) => Math.round((k * (all.length - 1)) / (most - 1)));
  const replaced = nearest(places, (place) => Math.abs(place - cell[by]));
  return places.map((place) => (place === replaced ? cell[by] : place));
}

function frontierLines(index, state) {
  const view = index.views[state.view];
  return linesShown(index, state).map((place, k) => {
    const base = moved(state.cell, state.by, place);
    const points = placesOn(index, index.along)
      .map((step) => moved(base, index.along, step))
      .map((cell) => ({ cell, ...coordinates(index, view.numbers, cell) }))
      .filter((point) => point.risk !== null);
    const name = state.by === null ? "Optimal policy" : index.axes[state.by].texts[place];
    return { name, points, colour: index.look.colours[k], shape: SHAPES[k] };
  });
}

function rulesAt(index, { cell, view }) {
  const rules = index.views[view].rules;
  if (!rules) return [];
  const own = rules.axes.map((axis) => cell[axis]);
  return rules.names
    .map((name, k) => ({ name, ...coordinates(index, rules.numbers, [...own, k]) }))
    .filter((rule) => rule.risk !== null);
}

function padded(values, least = 0) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const margin = Math.max(0.07 * (high - low), 0.01 * Math.abs(high), (least - (high - low)) / 2) || 1;
  return [low - margin, high + margin];
}

function drawFrontier(index, state, choose) {
  const [lines, rules] = [frontierLines(index, state), rulesAt(index, state)];
  const points = lines.flatMap((line) => line.points);
  const keys = lines.map((line) => [line.name, { d: line.shape, fill: line.colour }]);
  if (rules.length) keys.push(["Rules", { d: CROSS, stroke: INK, "stroke-width": 2 }]);
  const isFlat = index.pinned && state.view === 0;
  drawLegend("legend", isFlat ? [] : keys);
  if (isFlat || !points.length) {
    const why = isFlat ? "One target holds all these plans at the same risk, so they have no frontier." : "No point here is done.";
    byId("frontier").replaceChildren(html("p", { class: "answer" }, [why]));
    return;
  }
  const all = [...points, ...rules];
  const { root, plot, box, x, y, pointer, explain, through } = chart(byId("frontier"), {
    name: "Spending against risk",
    height: Math.min(440, Math.max(330, byId("frontier").clientWidth)),
    xTexts: index.measures[index.risk].share ? percentTexts : amountTexts,
    xRange: padded(all.map((point) => point.risk), index.least_span),
    yRange: padded(all.map((point) => point.spending)),
    xLabel: index.measures[index.risk].label,
    yLabel: index.measures[index.spending].label,
  });
  const at = (point) => `translate(${x(point.risk)},${y(point.spending)})`;
  const current = (point) => flat(index, point.cell) === flat(index, state.cell);
  const chosenLast = (a, b) => a.points.some(current) - b.points.some(current);
  for (const { points, colour, shape } of [...lines].sort(chosenLast)) {
    const path = through(points.map((point) => point.risk), points.map((point) => point.spending));
    if (index.axes[index.along]?.ordered) {
      plot.append(svg("polyline", { points: path, fill: "none", stroke: colour, "stroke-width": 1.8 }));
    }
    let marked = points;
    if (points.length > MOST_MARKERS) {
      // One element for them all, since thousands would make each click slow.
      const d = points.map((point) => `M${x(point.risk).toFixed(1)},${y(point.spending).toFixed(1)}h0`).join("");
      plot.append(svg("path", { class: "cloud", d, stroke: colour, "stroke-width": 3, "stroke-linecap": "round", opacity: 0.35 }));
      marked = points.filter((point) => index.slots.has(flat(index, point.cell)));
    }
    for (const point of marked) {
      const number = flat(index, point.cell);
      const fill = index.slots.has(number) || !index.slots.size ? colour : "white";
      const transform = `${at(point)} scale(${points.length > 30 ? 0.6 : 0.9})`;
      plot.append(svg("path", { class: "point", "data-point": number, d: shape, transform, fill, stroke: colour }));
    }
  }
  for (const rule of rules) {
    plot.append(svg("path", { d: CROSS, transform: at(rule), stroke: INK, "stroke-width": 2.2 }));
  }
  if (rules.length <= MOST_NAMED_RULES) nameRules(rules, root, box, x, y);
  for (const point of points.filter(current)) {
    const look = { r: 9, fill: "none", stroke: INK, "stroke-width": 2, "pointer-events": "none" };
    root.append(svg("circle", { id: "ring", transform: at(point), ...look }));
  }

  const from = (place) => (point) => Math.hypot(x(point.risk) - place.x, y(point.spending) - place.y);
  explain((place) => {
    const point = nearest(all, from(place));
    const said = (name, number) => `${index.measures[name].heading} ${written(index, name, number)}`;
    const numbers = `${said(index.spending, point.spending)}, ${said(index.risk, point.risk)}`;
    return from(place)(point) < 30 && `${point.name ?? nameOf(index, point.cell)}\n${numbers}`;
  });
  root.onclick = (event) => {
    // A click from assistive software has a target and no position.
    const target = points.find((point) => `${flat(index, point.cell)}` === event.target.dataset.point);
    if (target && !event.detail) return choose(target.cell);
    // Points that lie on one another take turns.
    const away = from(pointer(event));
    const closest = away(nearest(points, away));
    const tied = points.filter((point) => away(point) < closest + 1).sort((a, b) => away(a) - away(b));
    choose(tied[(tied.findIndex(current) + 1) % tied.length].cell);
  };
}

/** Under each cross, or lower if another name is there. */
function nameRules(rules, root, box, x, y) {
  const taken = [];
  for (const rule of [...rules].sort((a, b) => b.spending - a.spending)) {
    const name = root.appendChild(svg("text", { class: "rule" }, [rule.name]));
    const width = name.getComputedTextLength();
    const left = Math.max(box.x + 2, Math.min(x(rule.risk) - width / 2, box.x + box.width - width));
    let base = y(rule.spending) + 19;
    const meets = (other) => Math.abs(other.base - base) < 14 && other.left < left + width && left < other.right;
    while (taken.some(meets)) base += 14;
    taken.push({ left, right: left + width, base });
    filled(name, { x: left, y: base }, []);
  }
}
