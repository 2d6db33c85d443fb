// The ways to draw a panel's table. Each takes the table and the run.

import { changed, link, nameOf, toward } from "./address.js";
import { capital, html, number, shortened, svg, swatch } from "./elements.js";
import { cell, folded, plainTable } from "./tables.js";

const WIDTH = 388;
// Okabe and Ito's colours.
const COLOURS = ["#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#999999"];
const BLUE = "#2c7fb8";
const GREY = "#7a8391";

const frame = (title, height, ...children) =>
  svg("svg", { viewBox: `0 0 ${WIDTH} ${height}`, class: "chart", role: "img", "aria-label": title }, children);
const label = (x, y, text, anchor = "middle", kind = null) => svg("text", { x, y, "text-anchor": anchor, class: kind }, text);
const key = (entries) => html("p", { class: "key" }, entries.map(([name, colour]) => html("span", {}, swatch(colour), name)));
const figures = (table, run) => html("details", {}, html("summary", {}, "The figures"), plainTable(table, run, 100));

/** Round numbers that cover a range. */
function ticks(low, high, count) {
  const rough = (high - low || 1) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
  const [first, last] = [Math.floor(low / step), Math.ceil((high > low ? high : low + 1) / step)];
  return Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
}

/** The first sex goes left, and any others are stacked to the right. */
function pyramid(table, run) {
  const sexes = table.columns.slice(1);
  const step = Math.max(10, Math.min(22, 180 / table.rows.length));
  const [bottom, gap, both] = [step * table.rows.length, 22, sexes.length > 1];
  const most = Math.max(...table.rows.flatMap((row) => [row[1], row.slice(2).reduce((a, b) => a + b, 0)]));
  const marks = ticks(0, most, 3);
  const middle = both ? WIDTH / 2 : gap * 2;
  const scale = (WIDTH - middle - gap - 20) / marks.at(-1);
  const grid = (both ? [-1, 1] : [1]).flatMap((side) =>
    marks.map((mark) => {
      const x = middle + side * (gap + mark * scale);
      return [svg("path", { d: `M${x} 0V${bottom}`, class: "grid" }), label(x, bottom + 13, number(mark))];
    }),
  );
  const bands = table.rows.map(([age, ...counts], n) => {
    const y = bottom - (n + 1) * step;
    let right = middle + gap;
    const bars = counts.map((count, sex) => {
      const width = count * scale;
      const x = both && sex === 0 ? middle - gap - width : (right += width) - width;
      const about = svg("title", {}, `${sexes[sex]}, ${age}: ${number(count)}`);
      return svg("rect", { x, y: y + 0.5, width, height: step - 1.5, rx: 1, fill: COLOURS[sex % COLOURS.length] }, about);
    });
    return [bars, label(middle, y + step / 2 + 3, shortened(age, 9), "middle", "small")];
  });
  const colours = sexes.map((sex, n) => [sex, COLOURS[n % COLOURS.length]]);
  return [key(colours), frame(table.title, bottom + 17, grid, bands), figures(table, run)];
}

/** The columns are a label, a count and perhaps a share and an example. */
function bars(table, run) {
  const most = Math.max(...table.rows.map((row) => row[1]));
  const [share, example] = ["share", "example"].map((name) => table.columns.indexOf(name));
  const line = (row) =>
    html(
      "li",
      {},
      html("span", {}, example < 0 ? cell(table, row, 0, run) : link(toward("households", row[example]), row[0] || "nobody")),
      html("span", {}, html("span", { class: "bar", style: { width: `${(100 * row[1]) / most}%` } })),
      html("span", { class: "number" }, number(row[1]), share >= 0 && html("small", {}, `${(100 * row[share]).toFixed(0)}%`)),
    );
  return folded(table, (rows) => html("ul", { class: "bars" }, rows.map(line)), 6);
}

/** Lines by year. A difference is shown against zero, and a small change is not magnified to fill the frame. */
function series(table, run) {
  const names = table.columns.slice(1).filter((name) => !["low", "high"].includes(name));
  const style = { share: table.shares.length > 0, difference: names[0] === "difference" };
  const values = table.rows.flatMap((row) => row.slice(1)).filter((value) => value != null);
  if (!values.length) return html("p", { class: "note" }, "It has no value here.");
  let [low, high] = [Math.min(...values), Math.max(...values)];
  const spare = Math.max(0, 0.1 * Math.abs(high) - (high - low)) / 2;
  [low, high] = style.difference ? [Math.min(low, 0), Math.max(high, 0)] : [low - spare, high + spare];
  const marks = ticks(low, high, 4);
  const [first, last, left, bottom] = [run.years[0], run.years.at(-1), 58, 118];
  const x = (year) => left + ((WIDTH - left - 16) * (year - first)) / (last - first || 1);
  const y = (value) => bottom - ((bottom - 8) * (value - marks[0])) / (marks.at(-1) - marks[0]);
  const known = (column) => table.rows.filter((row) => row[column] != null);
  const points = (column) => known(column).map((row) => `${x(row[0])},${y(row[column])}`);
  const colours = [BLUE, GREY];
  const lines = names.map((name, n) => [
    svg("polyline", { points: points(n + 1).join(" "), class: n ? "line dashed" : "line", stroke: colours[n] }),
    known(n + 1).map((row) =>
      svg(
        "circle",
        { cx: x(row[0]), cy: y(row[n + 1]), r: row[0] === table.year ? 4.5 : 2, fill: colours[n] },
        svg("title", {}, `${row[0]}: ${number(row[n + 1], style)}`),
      ),
    ),
  ]);
  const chart = frame(
    table.title,
    bottom + 20,
    marks.map((mark) => [
      svg("path", { d: `M${left} ${y(mark)}H${WIDTH - 16}`, class: style.difference && !mark ? "zero" : "grid" }),
      label(left - 8, y(mark) + 4, number(mark, style), "end"),
    ]),
    run.years.filter((_, n) => n % Math.ceil(run.years.length / 7) === 0).map((year) => label(x(year), bottom + 16, `${year}`)),
    style.difference && svg("polygon", { points: [...points(2), ...points(3).reverse()].join(" "), class: "band" }),
    lines.reverse(),
  );
  return [names.length > 1 && key(names.map((name, n) => [name, colours[n]])), chart, figures(table, run)];
}

/** The columns are a label, an estimate, and its low and high ends. */
function intervals(table) {
  const style = { share: table.shares.length > 0, difference: table.columns[1] === "difference" };
  const values = table.rows.flatMap((row) => row.slice(1));
  const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  const along = (value) => (100 * (value - least)) / (most - least || 1);
  const line = ([name, value, low, high]) =>
    html(
      "li",
      {},
      html("span", {}, capital(String(name).replaceAll("_", " "))),
      html(
        "span",
        { class: "track" },
        html("i", { class: "origin", style: { left: `${along(0)}%` } }),
        low != null && html("i", { class: "range", style: { left: `${along(low)}%`, width: `${along(high) - along(low)}%` } }),
        value != null && html("i", { class: "dot", style: { left: `${along(value)}%` } }),
      ),
      html("span", { class: "number" }, number(value, style), low < high && html("small", {}, `${number(low, style).replace(" pts", "")} to ${number(high, style)}`)),
    );
  return folded(table, (rows) => html("ul", { class: "intervals" }, rows.map(line)), 10);
}

/** Generations in rows. Shape, as well as colour, tells the sexes apart. */
function family(table, run) {
  const { nodes, edges } = table;
  const generations = [...new Set(nodes.map((node) => node.generation))].sort((a, b) => a - b);
  const rows = generations.flatMap((generation) => {
    const own = nodes.filter((node) => node.generation === generation);
    return Array.from({ length: Math.ceil(own.length / 6) }, (_, n) => own.slice(6 * n, 6 * n + 6));
  });
  const at = new Map();
  rows.forEach((row, r) => {
    const step = Math.min(96, WIDTH / row.length);
    row.forEach((node, n) => at.set(node, { x: WIDTH / 2 + (n - (row.length - 1) / 2) * step, y: 28 + r * 84 }));
  });
  const lines = edges.map(([first, second, kind]) => {
    const [a, b] = [at.get(nodes[first]), at.get(nodes[second])];
    if (kind === "partner_of") return svg("path", { d: `M${a.x} ${a.y}L${b.x} ${b.y}`, class: "tie partners" });
    if (kind !== "parent_of") {
      return svg("path", { d: `M${a.x} ${a.y}Q${(a.x + b.x) / 2} ${(a.y + b.y) / 2 - 48} ${b.x} ${b.y}`, class: "tie dashed" });
    }
    const parents = edges.filter((edge) => edge[1] === second && edge[2] === kind).map((edge) => at.get(nodes[edge[0]]).x);
    const x = parents.reduce((sum, each) => sum + each) / parents.length;
    return svg("path", { d: `M${x} ${a.y}V${b.y - 32}H${b.x}V${b.y}`, class: "tie" });
  });
  const people = nodes.map((node) => {
    const { x, y } = at.get(node);
    const sex = ["female", "male"].indexOf(node.sex.toLowerCase());
    const box = { x: x - 19, y: y - 19, width: 38, height: 38, rx: [19, 4][sex] ?? 12, fill: COLOURS[sex] ?? "#d5d9df" };
    const about = `Person ${node.id}: ${[node.relation, node.sex, node.age].filter(Boolean).join(", ")}`;
    return svg(
      "a",
      { href: changed(toward("persons", node.id)), "data-view": true, "aria-label": about, class: node.chosen ? "member chosen" : "member" },
      svg("title", {}, about),
      svg("rect", box),
      label(x, y + 4.5, shortened(node.age, 6), "middle", node.age.length > 3 ? "age small" : "age"),
      label(x, y + 34, shortened(node.relation, 14), "middle", "haloed"),
    );
  });
  const home = ({ level, id, facts }) =>
    html("li", {}, link(toward(level, id), `${capital(nameOf(level))} ${id}`), html("span", {}, facts));
  const drawing = frame(table.title, Math.max(0, rows.length * 84 - 14), lines, people);
  drawing.setAttribute("role", "group");
  return [
    html("div", { class: "family" }, drawing, html("ul", {}, table.homes.map(home))),
    html("p", { class: "note" }, "Circles are female, squares male. A thick line joins partners, a dashed one other kin."),
    plainTable(table, run),
  ];
}

const SIGNS = [["BROKEN", "broken", "✕"], ["holds", "holds", "✓"], ["does not hold", "missed", "○"], ["", "other", "•"]];

function verdicts(table) {
  const line = ([, rule, kind, verdict]) => {
    const [, state, sign] = SIGNS.find(([start]) => verdict.startsWith(start));
    const about = html("small", {}, `${kind === "hard" ? "Hard rule: " : ""}${verdict}`);
    return html("li", { class: state }, html("b", { "aria-hidden": "true" }, sign), html("span", {}, capital(rule), about));
  };
  const list = (rows) => html("ul", { class: "verdicts" }, rows.map(line));
  const idle = table.rows.filter((row) => row[3] === "does not apply");
  return [
    list(table.rows.filter((row) => !idle.includes(row))),
    idle.length > 0 && html("details", {}, html("summary", {}, `${idle.length} more do not apply`), list(idle)),
  ];
}

const EVENTS = new Map([["birth", "born"], ["death", "died"], ["move", "moved"], ["in-migration", "came to the city"], ["out-migration", "left the city"]]);
const OTHERS = new Map([["birth", " to person "], ["gave birth", " to person "], ["divorce", " from person "], ["separation", " from person "]]);

/** The columns are the year, the event, its zone, the zone that was left, and the other person. */
function timeline(table, run) {
  const happening = (row) =>
    html(
      "p",
      {},
      html("strong", {}, capital(EVENTS.get(row[1]) ?? row[1])),
      row[4] != null && [OTHERS.get(row[1]) ?? " with person ", cell(table, row, 4, run)],
      row[3] != null && row[3] !== row[2] && [" from ", cell(table, row, 3, run)],
      row[2] != null && [row[1] !== "move" ? ", in " : row[3] === row[2] ? " within " : " to ", cell(table, row, 2, run)],
    );
  const years = [...new Set(table.rows.map((row) => row[0]))];
  const entry = (year) => html("li", {}, html("time", {}, `${year}`), html("div", {}, table.rows.filter((row) => row[0] === year).map(happening)));
  return html("ol", { class: "timeline" }, years.map(entry));
}

const record = (table) => html("dl", {}, table.rows.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));

export const CHARTS = { table: plainTable, pyramid, bars, series, intervals, family, verdicts, timeline, record };
