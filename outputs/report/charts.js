// What every chart needs: elements, numbers as text, axes and the tooltip.
// Text only ever enters the page as a text node, so no name can become markup.

const byId = (id) => document.getElementById(id);
const INK = "#1c2430";
const [PENDING, DONE, FAILED, UNREACHABLE] = [0, 1, 2, 3]; // A point's status, as in the store.

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children) element.append(child);
  return element;
}
const html = (tag, attributes = {}, children = []) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, children = []) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fixed(number, decimals) {
  if (number === null) return "–";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const text = Math.abs(number).toLocaleString("en-US", digits);
  return number < 0 && /[1-9]/.test(text) ? `−${text}` : text;
}
const percent = (share, decimals = 0) => (share === null ? "–" : `${fixed(100 * share, decimals)}%`);
const money = (index, amount, more = 0) =>
  fixed(amount, index.decimals + (index.decimals ? more : 0)).replace(/\d/, (digit) => index.currency + digit);
function written(index, name, number, more = 0) {
  const { share, plain } = index.measures[name];
  if (share) return percent(number, 1);
  return plain && number !== null ? short(Number(number.toPrecision(4))) : money(index, number, more);
}
const short = (number) =>
  number.toLocaleString("en-US", { maximumSignificantDigits: 7 }).replace("-", "−");

function ticks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((size) => size * power).find((size) => (high - low) / size <= most);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, k) => (first + k) * step + 0);
}

/** 1,500 in thousands and 1.5M in dollars. */
function amountTexts(values) {
  const largest = Math.max(...values.map(Math.abs));
  const power = largest >= 2e4 ? Math.min(4, Math.floor(Math.log10(largest) / 3)) : 0;
  const suffix = ["", "k", "M", "bn", "tn"][power];
  return values.map((value) => (value ? short(value / 1000 ** power) + suffix : "0"));
}
const percentTexts = (values) => values.map((value) => `${short(100 * value)}%`);

function scale([low, high], from, to) {
  const place = (value) => from + ((value - low) / (high - low)) * (to - from);
  place.inverse = (position) => low + ((position - from) / (to - from)) * (high - low);
  return place;
}

/** Axes in an element. `plot` is a layer that is cut off at them. */
function chart(parent, { name, height, xRange, yRange, xLabel, yLabel, top = 10, ages = [], xTexts = amountTexts, yTexts = amountTexts }) {
  const width = Math.max(280, parent.clientWidth);
  const box = { x: 60, y: top, width: width - 74, height: height - top - 42 - 13 * ages.length };
  const [right, bottom] = [box.x + box.width, box.y + box.height];
  const [x, y] = [scale(xRange, box.x, right), scale(yRange, bottom, box.y)];
  const root = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": name });
  const text = (words, attributes) =>
    root.appendChild(svg("text", { "text-anchor": "middle", ...attributes }, [words]));
  const rule = (d, value) => root.append(svg("path", { d, stroke: value ? "#e4e7eb" : "#8b949f" }));

  const [across, up] = [ticks(xRange, box.width / 52), ticks(yRange, box.height / 32)];
  xTexts(across).forEach((words, k) => {
    rule(`M${x(across[k])},${box.y}V${bottom + 4}`, across[k]);
    text(words, { x: x(across[k]), y: bottom + 17 });
    ages.forEach((age, row) => text(short(age + across[k]), { x: x(across[k]), y: bottom + 30 + 13 * row }));
  });
  yTexts(up).forEach((words, k) => {
    rule(`M${box.x - 4},${y(up[k])}H${right}`, up[k]);
    text(words, { x: box.x - 7, y: y(up[k]) + 4, "text-anchor": "end" });
  });
  text(xLabel, { class: "label", x: box.x + box.width / 2, y: height - 6 });
  text(yLabel, { class: "label", transform: `translate(11,${box.y + box.height / 2}) rotate(-90)` });
  const plot = svg("svg", { ...box, viewBox: `${box.x} ${box.y} ${box.width} ${box.height}` });
  root.append(plot);
  parent.replaceChildren(root);

  const pointer = (event) =>
    new DOMPoint(event.clientX, event.clientY).matrixTransform(root.getScreenCTM().inverse());
  const inside = (at) => at.x >= box.x && at.x < right && at.y > box.y && at.y <= bottom;
  const explain = (describe) => {
    root.onpointermove = (event) => showTip(event, inside(pointer(event)) && describe(pointer(event)));
    root.onpointerup = root.onpointermove;
    // A finger leaves as it lifts, so its tip stays until the next touch or scroll.
    root.onpointerleave = (event) => event.pointerType === "touch" || showTip(event, "");
  };
  const through = (xs, ys) => xs.map((value, k) => `${x(value)},${y(ys[k])}`).join(" ");
  return { root, plot, box, x, y, text, pointer, explain, through };
}

/** Empty panels in an element, all made at once so that each knows its width. */
function panels(id, count) {
  byId(id).replaceChildren(...Array.from({ length: count }, () => html("div")));
  return [...byId(id).children];
}

function drawLegend(id, entries) {
  const key = (look) => svg("svg", { viewBox: "-8 -7 16 14", "aria-hidden": true }, [svg("path", look)]);
  byId(id).replaceChildren(...entries.map(([name, look]) => html("span", {}, [key(look), name])));
}

function showTip(event, words) {
  const tip = byId("tip");
  tip.hidden = !words;
  tip.textContent = words || "";
  tip.style.left = `${Math.max(4, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
}

for (const name of ["pointerdown", "touchmove", "wheel"]) {
  addEventListener(name, (event) => showTip(event, ""), { passive: true });
}

function nearest(items, distance) {
  return items.reduce((best, item) => (distance(item) < distance(best) ? item : best), items[0]);
}
