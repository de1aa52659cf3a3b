// What every page has: charts, tables that save as CSV, and links to its sections.
"use strict";

/** Draw a Plotly figure in `element`, or change the one that is there. */
function draw(element, traces, layout, config = {}) {
  const looks = {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1a1a1a" },
    margin: { l: 50, r: 10, t: 30, b: 45 },
    hovermode: "closest",
    hoverlabel: { align: "left", bgcolor: "#fff", bordercolor: "#8c8c8c", font: { color: "#1a1a1a" } },
    template: { layout: { xaxis: { automargin: true }, yaxis: { automargin: true } } },
  };
  return Plotly.react(element, traces, { ...looks, ...layout }, {
    responsive: true,
    displaylogo: false,
    typesetMath: false,
    showTips: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
    ...config,
  });
}

/** A cell for a CSV file. An apostrophe keeps a spreadsheet from running text as a formula. */
function csvCell(cell) {
  const text = cell.textContent;
  if (cell.matches("td.number")) {
    const number = text.replaceAll(",", "").replace("−", "-").replace(/^\+/, "");
    if (/^-?\d+(\.\d+)?$/.test(number)) return number;
    if (text === "–") return "";
  }
  if (/^-\d+(\.\d+)?$/.test(text)) return `"${text}"`; // as a swept value can be; it is no formula
  return `"${(/^\s*[=+\-@]|^[\t\r]/.test(text) ? "'" : "") + text.replaceAll('"', '""')}"`;
}

function saveAsCsv(table, name) {
  const lines = [...table.rows].map((row) => [...row.cells].map(csvCell).join(",") + "\r\n");
  const link = document.createElement("a");
  // The byte order mark tells Excel that this is UTF-8.
  link.href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  link.download = `${name.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-")}.csv`;
  link.click();
}

function addButton(parent, className, textContent, act) {
  const button = parent.appendChild(Object.assign(document.createElement("button"), { className, textContent }));
  button.addEventListener("click", () => act(button));
}

function addTableButtons() {
  let heading = "table";
  for (const element of document.querySelectorAll("h2, h3, .table")) {
    if (!element.matches(".table")) {
      heading = element.textContent;
      continue;
    }
    const [name, table] = [heading, element.querySelector("table")];
    const all = `Show all ${table.tBodies[0].rows.length.toLocaleString("en")} rows`;
    if (element.matches(".folded")) {
      addButton(element, "unfold", all, (button) => {
        button.textContent = element.classList.toggle("folded") ? all : "Show the first rows only";
        if (element.matches(".folded")) element.scrollIntoView({ block: "nearest" });
      });
    }
    addButton(element, "csv", "Save as CSV", () => saveAsCsv(table, name));
  }
}

function addContents() {
  const contents = document.createElement("nav");
  document.querySelectorAll("h2").forEach((heading, number) => {
    heading.id = `section-${number + 1}`;
    const link = Object.assign(document.createElement("a"), { href: `#${heading.id}` });
    link.textContent = heading.textContent;
    contents.append(link);
  });
  if (contents.children.length > 3) document.querySelector("#answer").after(contents);
}

addTableButtons();
addContents();
for (const source of document.querySelectorAll("figure > .chart + script")) {
  const { data, layout } = JSON.parse(source.textContent);
  draw(source.previousElementSibling, data, layout);
}
