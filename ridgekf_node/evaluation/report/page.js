"use strict";
const figures = JSON.parse(document.getElementById("figures").textContent);
// The buttons are listed, so that none that would upload a chart can appear.
const settings = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
};

// Zooming in time on one chart takes the others along.
let isLinking = false;
function linkTime(chart) {
  chart.on("plotly_relayout", async () => {
    if (isLinking) return;
    isLinking = true;
    const range = chart.layout.xaxis.range;
    const others = [...document.querySelectorAll(".timed .chart")].filter(
      (other) => other.layout && String(other.layout.xaxis.range) !== String(range),
    );
    await Promise.allSettled(others.map((other) => Plotly.relayout(other, { "xaxis.range": [...range] })));
    isLinking = false;
  });
}

// One at a time, so that the findings can be read meanwhile. A folded chart has no width yet.
const charts = [...document.querySelectorAll(".chart")];
const begun = new Set();
async function draw() {
  for (const [index, chart] of charts.entries()) {
    if (begun.has(chart) || !chart.closest(".section").open) continue;
    begun.add(chart);
    await new Promise((resume) => setTimeout(resume));
    await Plotly.newPlot(chart, figures[index].data, figures[index].layout, settings);
    if (chart.closest(".timed")) linkTime(chart);
    document.body.dataset.drawn = Number(document.body.dataset.drawn || 0) + 1;
  }
}
document.addEventListener("toggle", draw, true);
draw();
