// The numbers of the chosen point, beside the frontier.

function table(headings, rows, current) {
  const head = html("tr", {}, headings.map((text) => html("th", { scope: "col" }, [text])));
  const body = rows.map(([name, ...cells], k) =>
    html("tr", k === current ? { class: "current" } : {}, [
      html("th", { scope: "row" }, [name]),
      ...cells.map((text) => html("td", {}, [text])),
    ]),
  );
  const parts = [html("thead", {}, [head]), html("tbody", {}, body)];
  return html("div", { class: "table" }, [html("table", { class: "numbers" }, parts)]);
}

function showNumbers(index, { cell, view }) {
  const current = index.views[view];
  const solved = (name, at = cell) => pick(index.solved[name], at);
  const main = [index.spending, index.risk];
  const headings = main.map((name) => index.measures[name].heading);
  const pair = ({ numbers }, at) => main.map((name, k) => written(index, name, pick(numbers[name], at), 1 - k));

  const own = Object.entries(current.numbers).filter(([, nested]) => pick(nested, cell) !== null);
  const rows = own.map(([name, nested]) => [
    index.measures[name].heading,
    written(index, name, pick(nested, cell), Number(name === index.spending)),
  ]);
  const parts = [table(["", current.short], rows)];
  if (index.views.length > 1) {
    parts.push(table(["Market", ...headings], index.views.map((each) => [each.short, ...pair(each, cell)]), view));
  }
  if (index.grid !== null) {
    const grids = index.axes[index.grid].labels.map((label, place) => {
      const at = moved(cell, index.grid, place);
      return [label, ...pair(current, at), money(index, solved("value", at), 1)];
    });
    parts.push(table(["Grid", ...headings, "Value"], grids, cell[index.grid]));
  }
  const notes = [`Value ${money(index, solved("value"), 1)} ± ${money(index, solved("value_error"), 1)}`];
  for (const name of [index.spending, "es"].filter((name) => solved(`${name}_error`) !== null)) {
    notes.push(`${index.measures[name].heading} ± ${money(index, solved(`${name}_error`), 1)}`);
  }
  if (solved("w_star") !== null) notes.push(`W* ${money(index, solved("w_star"))}`);
  if (index.solved.kappa && solved("kappa") !== null) notes.push(`κ ${short(Number(solved("kappa").toPrecision(4)))}`);
  parts.push(html("p", { class: "note" }, [notes.join("; ")]));
  byId("chosen").textContent = nameOf(index, cell);
  byId("numbers").replaceChildren(...(isSolved(index, cell) ? parts : []));
}
