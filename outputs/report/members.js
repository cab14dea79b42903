// The table of members, which can be searched and sorted. plans.py makes its cells.

const ROWS_AT_ONCE = 25;
const MOST_PRINTED = 2000;
const WORDS = ["Name", "Note", "Choose"]; // The other columns hold numbers.

/** Letter case and accents aside. */
const folded = (text) => text.trim().toLowerCase().normalize("NFD").replaceAll(/\p{M}/gu, "");

/** `choose` is given a member's point, or null and the text that matches nobody. */
function memberTable({ points, headings, columns }, choose) {
  const names = columns[0].map(folded);
  const view = { by: null, direction: 1, shown: ROWS_AT_ONCE, current: null };
  const matches = () => {
    const words = folded(byId("find").value).split(/\s+/);
    return [...names.keys()].filter((row) => words.every((word) => names[row].includes(word)));
  };

  function sorted(rows) {
    if (view.by === null) return rows;
    const texts = columns[view.by];
    if (WORDS.includes(headings[view.by])) {
      const { compare } = new Intl.Collator("en", { numeric: true });
      return rows.sort((a, b) => !texts[a] - !texts[b] || view.direction * compare(texts[a], texts[b]));
    }
    const numbers = texts.map((text) => parseFloat(text.match(/\d[\d,.]*/)?.[0].replaceAll(",", "")) * (text.includes("−") ? -1 : 1));
    return rows.sort((a, b) => isNaN(numbers[a]) - isNaN(numbers[b]) || view.direction * (numbers[a] - numbers[b]));
  }

  function heading(title, k) {
    const order = k === view.by ? { "aria-sort": view.direction > 0 ? "ascending" : "descending" } : {};
    const button = html("button", {}, [title]);
    button.onclick = () => {
      draw({ by: k, direction: k === view.by ? -view.direction : 1 });
      byId("member-table").querySelectorAll("thead button")[k].focus();
    };
    return html("th", { scope: "col", ...order }, [button]);
  }

  function line(row) {
    const button = html("button", {}, [html("bdi", {}, [columns[0][row]])]);
    button.onclick = () => choose(points[row], { reveal: true });
    const cells = columns.slice(1).map((column) => html("td", {}, [column[row]]));
    return html("tr", points[row] === view.current ? { class: "current" } : {}, [html("th", { scope: "row" }, [button]), ...cells]);
  }

  function draw(changes = {}, most = 0) {
    Object.assign(view, changes);
    const rows = sorted(matches());
    const shown = rows.slice(0, Math.max(view.shown, most));
    const parts = [html("thead", {}, [html("tr", {}, headings.map(heading))]), html("tbody", {}, shown.map(line))];
    const scrolled = byId("member-table").scrollLeft;
    byId("member-table").replaceChildren(...(rows.length ? [html("table", { class: "numbers" }, parts)] : []));
    byId("member-table").scrollLeft = scrolled;
    byId("more").hidden = shown.length === rows.length;
    byId("member-count").textContent = rows.length
      ? `${short(shown.length)} of ${short(names.length)} shown.`
      : `Nobody here is named “${byId("find").value}”.`;
  }

  byId("more").onclick = () => draw({ shown: 4 * view.shown });
  byId("find").oninput = () => {
    draw({ shown: ROWS_AT_ONCE });
    const [rows, text] = [matches(), byId("find").value];
    const exact = rows.filter((row) => names[row] === folded(text));
    if (!rows.length) choose(null, { unknown: text });
    else choose(exact.length === 1 ? points[exact[0]] : undefined);
  };
  addEventListener("beforeprint", () => draw({}, MOST_PRINTED));
  addEventListener("afterprint", () => draw());
  return draw;
}
