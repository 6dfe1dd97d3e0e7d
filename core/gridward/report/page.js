"use strict";
// Draws each figure. One with `steps` is a map: each step names the traces to show.
const figures = JSON.parse(document.getElementById("figures").textContent);
const config = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "autoScale2d"],
};
const plain = { ...config, displayModeBar: false };

function drawMap(plot, figure) {
  const control = (name) => plot.parentElement.querySelector(`.${name}`);
  const slider = control("slider"), play = control("play"), whole = control("whole");
  let timer = null;

  function show() {
    const step = figure.steps[slider ? slider.value : 0];
    const layout = structuredClone(figure.layout);
    const view = whole?.checked ? "whole" : "near";
    [layout.xaxis.range, layout.yaxis.range] = structuredClone(figure.views[view]);
    layout.uirevision = view;
    control("when").textContent = step.title;
    control("state").textContent = step.state;
    return Plotly.react(plot, step.traces.map((number) => structuredClone(figure.data[number])), layout, config);
  }

  function stop() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }

  function advance() {
    slider.value = (Number(slider.value) + 1) % figure.steps.length;
    if (slider.value === slider.max) stop();
    show();
  }

  slider?.addEventListener("input", () => { stop(); show(); });
  whole?.addEventListener("change", show);
  play?.addEventListener("click", () => {
    if (timer) return stop();
    play.textContent = "Pause";
    timer = setInterval(advance, 900);
    slider.value = 0;
    show();
  });
  return show();
}

Promise.all(
  [...document.querySelectorAll(".plot")].map((plot) => {
    const figure = figures[plot.dataset.figure];
    plot.style.height = `${figure.height}px`;
    return figure.steps ? drawMap(plot, figure) : Plotly.newPlot(plot, figure.data, figure.layout, plain);
  }),
).then(() => { document.body.dataset.drawn = figures.length; });
