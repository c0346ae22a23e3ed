"use strict";
const figures = JSON.parse(document.getElementById("figures").textContent);
// The buttons are listed, so that none that would upload a chart can appear.
const settings = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
};

// Zooming in time on one chart takes the others of its section along.
function linkTime(chart) {
  chart.on("plotly_relayout", () => {
    const range = chart.layout.xaxis.range;
    for (const other of chart.closest(".charts").querySelectorAll(".timed .chart")) {
      if (other.layout && String(other.layout.xaxis.range) !== String(range)) {
        Plotly.relayout(other, { "xaxis.range": [...range] });
      }
    }
  });
}

// One at a time, so that the findings can be read while the charts are drawn.
async function draw() {
  for (const [index, chart] of document.querySelectorAll(".chart").entries()) {
    await new Promise((resume) => setTimeout(resume));
    await Plotly.newPlot(chart, figures[index].data, figures[index].layout, settings);
    if (chart.closest(".timed")) linkTime(chart);
  }
  document.body.dataset.drawn = figures.length;
}
draw();
