// Draws each .chart from the JSON in its data-figure attribute.
"use strict";

function draw(element) {
  const style = getComputedStyle(element);
  const figure = JSON.parse(element.dataset.figure, (key, value) =>
    key === "color" && value === "currentColor" ? style.color : value,
  );
  const layout = {
    font: { color: style.color, family: style.fontFamily, size: 12 },
    hoverlabel: { bgcolor: style.getPropertyValue("--card") },
    uirevision: "kept",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger scrolls the page
    ...figure.layout,
  };
  Plotly.react(element, figure.data, layout, { responsive: true, displayModeBar: false });
}

async function drawCharts() {
  for (const element of document.querySelectorAll(".chart")) {
    draw(element);
    await new Promise((resume) => setTimeout(resume)); // a long report can be read while the rest is drawn
  }
}

drawCharts();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawCharts);
