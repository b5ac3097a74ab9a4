// Draws each .chart from the JSON in its data-figure attribute, once it is near the window.
"use strict";

const nearWindow = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "600px" },
);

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
  nearWindow.unobserve(element);
  Plotly.react(element, figure.data, layout, { responsive: true, displayModeBar: false });
}

function drawCharts() {
  document.querySelectorAll(".chart").forEach((element) => nearWindow.observe(element));
}

drawCharts();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawCharts);
addEventListener("beforeprint", () => document.querySelectorAll(".chart").forEach(draw));
