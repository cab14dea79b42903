// The box that gives advice for any year, wealth and state. lookup.py makes its tables.

const FLAG = 1000; // One step of the columns Choose and Near.

/** A number as people type it. A comma that may be a decimal comma gives NaN. */
function typed(text, currency) {
  const plain = text.replace(currency.trim(), "").replaceAll(/\s/g, "").replace("−", "-");
  const grouped = /^-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(plain);
  return plain ? Number(grouped ? plain.replaceAll(",", "") : plain) : NaN;
}

/** The place of a value in rising knots: the index before it, and its share of the way on. */
function between(knots, value) {
  const before = Math.max(0, Math.min(knots.length - 2, knots.findLastIndex((knot) => knot <= value)));
  const share = (value - knots[before]) / (knots[before + 1] - knots[before]);
  return [before, Math.max(0, Math.min(1, share || 0))];
}
const mixed = (low, high, share) => (share ? low + share * (high - low) : low);

/** Each column by its heading, in the lookup's units. */
function lookedUp(lookup, state, date, wealth, rung) {
  const [below, share] = between(lookup.rungs[state], rung);
  const [low, high] = lookup.curves[state][date].slice(below, below + 2).map(([knots, ...rows]) => {
    const [k, part] = between(knots, wealth);
    return summed(rows).map((row) => mixed(row[k], row[k + 1], part));
  });
  const found = new Map(lookup.columns.map((title, k) => [title, mixed(low[k], high?.[k], share)]));
  if (share && found.has("Tax")) {
    // A bracket may begin between two rungs, so the tax is read from its own table.
    const [withdrawals, taxes] = lookup.taxes[state];
    const [k, part] = between(withdrawals, found.get("Withdraw"));
    const saved = found.get("Tax") - mixed(taxes[k], taxes[k + 1], part);
    const gains = found.has("Convert") ? "Convert" : "Spend";
    if (!found.get("Choose")) found.set("Tax", found.get("Tax") - saved).set(gains, found.get(gains) + saved);
  }
  return found;
}

/** The rows of the answer, and any notes. It rounds as `Summary.advice_columns` does. */
function adviceRows(lookup, found, prices, currency) {
  const rows = [];
  const isNear = found.get("Near") > 0;
  const amount = (units, round = Math.round) =>
    money({ ...lookup, currency }, round(Number(((units * lookup.units.money * prices) / lookup.step).toFixed(4))) * lookup.step);
  const choice = (found.get("Choose") ?? 0) / FLAG;
  if (Math.round(choice)) rows.push(["Choose", lookup.choices[Math.round(choice) - 1]]);
  for (const [title, units] of found) {
    if (title.startsWith("% ")) rows.push([`Hold in ${title.slice(2)}`, `${fixed(units * lookup.units.percent, 0)}%`]);
    else if (title === "Withdraw") {
      const round = isNear ? Math.floor : lookup.rounds_up ? Math.ceil : Math.round;
      rows.push([lookup.ladder === "tax_free" ? "Withdraw from taxed" : title, amount(units, round)]);
    } else if (title === "Convert") rows.push([units < 0 ? "Withdraw from tax-free" : "Convert to tax-free", amount(Math.abs(units))]);
    else if (title !== "Choose" && title !== "Near" && (units || title !== "Surplus")) rows.push([title, amount(units)]);
  }
  const notes = isNear ? [lookup.near] : [];
  if (!Number.isInteger(choice)) notes.push("The best choice changes just here: ask `decumulate policy`.");
  return [rows, notes];
}

function answer(lookup, currency) {
  const text = (name) => byId(`ask-${name}`)?.value;
  const [date, state] = ["date", "state"].map((name) => Number(text(name) ?? 0));
  const [given, other, prices] = ["wealth", "other", "prices"].map((name) => typed(text(name) ?? "0", currency));
  if (!(prices >= 0.5 && prices <= 50)) return "Give today's prices over those at the start: 1.06 after a rise of 6%.";
  if (!Number.isFinite(given) || !(other >= 0)) return "Write each amount as a number, such as 250000.";
  const hasTwo = lookup.ladder === "tax_free";
  const wealth = (given + (hasTwo ? other : 0)) / prices;
  if (wealth < lookup.span[0] || wealth > lookup.span[1] || (hasTwo && given < 0)) {
    const [low, high] = lookup.span.map((end) => money({ ...lookup, currency }, end * prices));
    return `This box has wealth from ${low} to ${high}. \`decumulate policy\` answers for any.`;
  }
  const rung = hasTwo ? other / prices / wealth || 0 : other / prices;
  const [rows, notes] = adviceRows(lookup, lookedUp(lookup, state, date, wealth, rung), prices, currency);
  if (lookup.dates_per_year > 1) notes.push(`Amounts are for this date, one of ${lookup.dates_per_year} in a year.`);
  notes.push(prices === 1 ? "Money is at the prices of the plan's start." : `Money is at today's prices, ${short(prices)} times those at the start.`);
  return [rows, notes];
}

/** Fill the box for one plan. `lookup` is null if the page has no tables for it. */
function showAdviceBox(lookup, currency) {
  if (!byId("ask")) return;
  byId("ask").hidden = false;
  const say = (text) => byId("answer").replaceChildren(html("p", { class: "note" }, [text]));
  byId("question").replaceChildren();
  if (!lookup) return say("This plan's later years are not in this page. `decumulate policy` has them, as does a page made for it with `decumulate report --at`.");
  const field = (name, control) => byId("question").append(html("label", {}, [name, control]));
  const menu = (id, texts) => html("select", { id }, texts.map((text, value) => html("option", { value }, [text])));
  const box = (id, value) => html("input", { id, value: short(value), inputmode: "decimal", autocomplete: "off" });
  const aged = (year) => `${lookup.ages.map((age) => short(age + year)).join(" and ")} (year ${short(year)})`;
  field(lookup.ages.length ? "Age" : "Year", menu("ask-date", lookup.years.map(lookup.ages.length ? aged : short)));
  field(lookup.ladder === "tax_free" ? "Taxed account" : "Wealth", box("ask-wealth", lookup.start[0]));
  if (lookup.ladder) field(lookup.ladder === "tax_free" ? "Tax-free account" : "Last spending, a year", box("ask-other", lookup.start[1]));
  if (lookup.states.length > 1) field(lookup.choices.length ? "State" : "Who is alive", menu("ask-state", lookup.states));
  field("Prices, over the start's", box("ask-prices", 1));
  byId("question").onsubmit = (event) => event.preventDefault();
  byId("question").oninput = () => {
    const found = answer(lookup, currency);
    if (typeof found === "string") return say(found);
    const [rows, notes] = found;
    say(notes.join(" "));
    byId("answer").prepend(html("dl", {}, rows.map(([name, text]) => html("div", {}, [html("dt", {}, [name]), html("dd", {}, [text])]))));
  };
  byId("question").oninput();
}
