// Draws the figures that the templates carry as data.
"use strict";

async function drawCharts(root) {
  const touch = matchMedia("(pointer: coarse)").matches;
  for (const node of root.querySelectorAll("[data-figure]")) {
    const { data, layout } = JSON.parse(node.dataset.figure);
    delete node.dataset.figure;
    for (const trace of node.clientWidth < 480 ? data : []) trace.text = trace.meta?.narrow_text ?? trace.text;
    if (touch) layout.dragmode = false; // a finger on a chart must still scroll the page
    await Plotly.newPlot(node, data, layout, { displayModeBar: false, responsive: true, showTips: false });
  }
}

if (document.body.classList.contains("report")) drawCharts(document);
