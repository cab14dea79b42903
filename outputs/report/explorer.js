// The chosen point, which all of the page follows, and the controls and the URL that change it.

const packed = JSON.parse(byId("data").textContent);
const index = await unpack(packed.index);
const slotsOf = (points) => new Map(points.map((point, slot) => [point, slot]));
index.slots = slotsOf(index.drawn);
const leadSlots = slotsOf(packed.led);
/** `unknown` is a name that was asked for and that nobody has. No plan is shown while it is set. */
const state = { cell: index.start, view: 0, by: index.by, unknown: null };
const unpacked = new Map();
const controls = new Map();
const MOST_IN_A_MENU = 200;

function once(text) {
  if (!unpacked.has(text)) unpacked.set(text, unpack(text));
  return unpacked.get(text);
}

/** A point's part of data that is packed in blocks, or null if the page has none. */
async function fromBlocks(blocks, size, slot) {
  return slot === undefined ? null : (await once(blocks[Math.floor(slot / size)]))[slot % size];
}

function cellOf(point) {
  return index.axes.reduceRight((cell, { labels }) => {
    const place = point % labels.length;
    point = (point - place) / labels.length;
    return [place, ...cell];
  }, []);
}

function addSelect(parent, id, name, options, read, change) {
  if (options.length < 2) return;
  const select = html("select", { id }, options.map(([value, text]) => html("option", { value }, [text])));
  select.onchange = () => choose(change(Number(select.value)));
  controls.set(select, read);
  byId(parent).append(html("label", {}, [name, select]));
}

/** The place of the label that was typed, or of the nearest number. It is -1 if there is none. */
function placeOf(axis, text) {
  if (axis.values.includes(text)) return axis.values.indexOf(text);
  if (axis.ordered) {
    const number = typed(text.replace("%", ""), "") / (text.includes("%") ? 100 : 1);
    return isNaN(number) ? -1 : nearest([...axis.values.keys()], (k) => Math.abs(axis.values[k] - number));
  }
  const alike = [...axis.values.keys()].filter((k) => folded(axis.values[k]) === folded(text));
  return alike.length === 1 ? alike[0] : -1;
}

/** For an axis too long for a menu. */
function addSearch(k, axis) {
  const input = html("input", { id: `axis-${k}`, type: "search", autocomplete: "off" });
  input.oninput = () => {
    const place = placeOf(axis, input.value);
    choose(place < 0 ? { unknown: [axis.key, input.value] } : { cell: moved(state.cell, k, place) });
  };
  controls.set(input, () => axis.labels[state.cell[k]]);
  byId("chooser").append(html("label", {}, [axis.plain, input]));
}

function addControls() {
  index.axes.forEach((axis, k) => {
    if (axis.labels.length > MOST_IN_A_MENU) return addSearch(k, axis);
    const change = (place) => ({ cell: moved(state.cell, k, place) });
    addSelect("chooser", `axis-${k}`, axis.plain, [...axis.labels.entries()], () => state.cell[k], change);
  });
  const others = [...index.axes.entries()].filter(([k, axis]) => axis.varied && k !== index.along);
  addSelect("controls", "by", "Compare by", others.map(([k, axis]) => [k, axis.name]), () => state.by, (by) => ({ by }));
  const views = index.views.map((view, k) => [k, view.name]);
  addSelect("controls", "view", "Market", views, () => state.view, (view) => ({ view }));
}

function fromUrl() {
  const given = new URLSearchParams(location.hash.slice(1));
  const chosen = { cell: [...index.start], unknown: null };
  index.axes.forEach((axis, k) => {
    const place = given.has(axis.key) ? placeOf(axis, given.get(axis.key)) : index.start[k];
    if (place < 0) chosen.unknown = [axis.key, given.get(axis.key)];
    else chosen.cell[k] = place;
  });
  return { ...chosen, view: Math.max(0, index.views.findIndex((view) => view.short === given.get("view"))) };
}

function toUrl() {
  const labels = index.axes.flatMap((axis, k) => (axis.varied ? [[axis.key, axis.values[state.cell[k]]]] : []));
  const given = new URLSearchParams(labels);
  if (state.unknown) given.set(...state.unknown);
  if (state.view) given.set("view", index.views[state.view].short);
  history.replaceState(null, "", `#${given}`);
}

/** Make a user's choice. `held` stays where it is on the screen, though parts above come and go. */
async function choose(changes, held = document.activeElement) {
  const shown = show({ unknown: null, ...changes }, held.closest("section > *"));
  toUrl();
  await shown;
}

/** The next point that is done, along an axis. */
function step(axis, direction, farthest = false) {
  const ahead = placesOn(index, axis).filter((place) => (place - state.cell[axis]) * direction > 0);
  const cells = ahead.map((place) => moved(state.cell, axis, place));
  const done = cells.filter((cell) => isSolved(index, cell));
  return done.at(direction > 0 === farthest ? -1 : 0);
}

byId("frontier").onkeydown = (event) => {
  const moves = {
    ArrowRight: [index.along, 1],
    ArrowLeft: [index.along, -1],
    ArrowUp: [state.by ?? index.along, 1],
    ArrowDown: [state.by ?? index.along, -1],
    End: [index.along, 1, true],
    Home: [index.along, -1, true],
  };
  if (!(event.key in moves) || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  choose({ cell: step(...moves[event.key]) ?? state.cell });
};

/** What is wrong with the chosen point, if anything. */
function fault() {
  const cause = index.failures[flat(index, state.cell)] ?? "";
  const words = {
    [PENDING]: "This point is not solved yet.",
    [FAILED]: `This point failed: ${cause}`,
    [UNREACHABLE]: `Out of reach: ${cause} `,
  };
  return words[pick(index.status, state.cell)] ?? "";
}

function notice(policy) {
  const parts = fault() ? [fault()] : [];
  if (!isSolved(index, state.cell)) return parts;
  const warning = index.warnings[flat(index, state.cell)];
  if (warning) parts.push(`Warning: ${warning} `);
  if (policy && !policy.fans[state.view]) parts.push("The store has no percentiles of this policy in this market. ");
  if (policy || !index.slots.size) return parts;
  parts.push("This point's heat maps and fans are not in this page. `decumulate report --at` features any point.");
  const line = placesOn(index, index.along).map((place) => moved(state.cell, index.along, place));
  const drawn = line.filter((cell) => index.slots.has(flat(index, cell)));
  if (!drawn.length) return parts;
  const button = html("button", {}, ["Show the nearest that is"]);
  const away = (cell) => Math.abs(cell[index.along] - state.cell[index.along]);
  button.onclick = () => choose({ cell: nearest(drawn, away) }, byId("frontier"));
  return [...parts, button];
}

function draw() {
  if (state.unknown) return;
  drawPaths(index);
  drawFrontier(index, state, (cell) => choose({ cell }, byId("frontier")));
  if (state.policy) drawPolicy(index, state.policy, state.view);
}

/** The lead and the advice. Their HTML comes from the page's own template, which escapes it. */
function showPlan(lead, lookup) {
  const isFeatured = flat(index, state.cell) === flat(index, index.start);
  document.body.classList.toggle("another", !isFeatured || Boolean(state.unknown));
  document.body.classList.toggle("nobody", Boolean(state.unknown));
  document.body.classList.toggle("unled", !lead);
  byId("no-lead").hidden = Boolean(lead);
  const absent = "This page has only its numbers, under “The frontier”. `decumulate report --at` makes a page for it.";
  byId("no-lead").textContent = state.unknown
    ? `There is no plan for “${state.unknown[1]}” in this page.`
    : `${nameOf(index, state.cell)}: ${isSolved(index, state.cell) ? absent : fault()}`;
  if (lead === state.lead) return; // Keep what was typed in the box.
  state.lead = lead;
  for (const id of ["lead", "step-tables"].filter(byId)) byId(id).innerHTML = lead?.[id] ?? "";
  showAdviceBox(lookup, index.currency);
}

let latest = 0;
async function show(changes = {}, held = null) {
  const { cell, unknown } = Object.assign(state, changes);
  const [point, turn] = [unknown ? -1 : flat(index, cell), ++latest];
  const [policy, lead, lookup] = await Promise.all([
    fromBlocks(packed.blocks, index.block, index.slots.get(point)),
    fromBlocks(packed.leads, packed.block, leadSlots.get(point)),
    point in packed.lookups ? once(packed.lookups[point]) : null,
  ]);
  if (turn !== latest) return; // Another point was chosen meanwhile.
  const top = held?.getBoundingClientRect().top;
  state.policy = policy;
  for (const [control, read] of controls) {
    if (!control.matches("input:focus")) control.value = unknown && control.id.startsWith("axis") ? "" : read();
  }
  showPlan(lead, lookup);
  drawMembers?.({ current: point });
  showNumbers(index, state);
  const parts = notice(policy);
  byId("notice").replaceChildren(...parts);
  byId("notice").hidden = !parts.length;
  byId("policy").hidden = !policy;
  for (const span of document.querySelectorAll(".market")) span.textContent = index.views[state.view].name;
  draw();
  if (held?.isConnected) scrollBy(0, held.getBoundingClientRect().top - top);
  byId("policy").dataset.point = point;
}

async function chooseMember(point, { unknown, reveal } = {}) {
  if (point === undefined && !state.unknown) return;
  await choose(point === null ? { unknown: ["case", unknown] } : point === undefined ? {} : { cell: cellOf(point) });
  if (reveal) byId("lead").scrollIntoView();
}

const drawMembers = packed.members && memberTable(await unpack(packed.members), chooseMember);
if (packed.members && packed.held) byId("members-held").textContent = `${packed.held}.`;
byId("back").onclick = () => choose({ cell: index.start }, byId("lead"));
for (const link of document.querySelectorAll("nav a")) {
  link.onclick = (event) => {
    event.preventDefault(); // The URL's fragment holds the choice.
    document.querySelector(link.hash).scrollIntoView();
  };
}
addEventListener("hashchange", () => show(fromUrl()));
addControls();
show(fromUrl()); // At once, for a browser that prints the page without ever drawing a frame.
let drawnWidth = byId("explorer").clientWidth;
new ResizeObserver(([{ contentRect }]) => {
  if (contentRect.width !== drawnWidth) requestAnimationFrame(draw);
  drawnWidth = contentRect.width;
}).observe(byId("explorer"));
for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => {
    document.body.classList.toggle("printing", event === "beforeprint");
    draw();
  });
}
