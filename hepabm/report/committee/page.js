"use strict";
document.body.classList.add("scripted");

// Show one way of dividing the patients at a time.
const chooser = document.getElementById("division");
if (chooser) {
  const show = () => document.querySelectorAll(".division").forEach((part, i) => {
    part.classList.toggle("put-away", i !== chooser.selectedIndex);
  });
  chooser.addEventListener("change", show);
  show();
}

// The same sum as `Surrogate.mean`, at a point of the unit cube.
function predict(figure, cube) {
  let sum = figure.centre;
  figure.points.forEach((point, i) => {
    const r = Math.sqrt(5) * Math.hypot(...point.map((x, j) => (x - cube[j]) / figure.lengths[j]));
    sum += figure.weights[i] * (1 + r + r * r / 3) * Math.exp(-r);
  });
  const [origin, width] = figure.transform;
  return (width ? origin + width * Math.sinh(sum) : sum) + figure.shift;
}

function toCube({low, high, log}, value) {
  return log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
}

function fromCube({low, high, log, step}, place) {
  if (place <= 0 || place >= 1) return place <= 0 ? low : high;
  if (log) return Number((low * (high / low) ** place).toPrecision(3));
  return Math.round((low + place * (high - low)) / step) * step;
}

// To the digits that the error justifies, and in millions if it is large, as the tables are.
function written(value, {error, base}, signDisplay) {
  const unit = error >= 1e4 && Math.abs(base) >= 1e5 ? 1e6 : 1;
  const scale = Math.max(error, 1e-6 * Math.abs(base)) || 1e-3;
  const places = Math.min(Math.max(1 - Math.floor(Math.log10(scale / unit)), 0), 8);
  const format = {minimumFractionDigits: places, maximumFractionDigits: places, signDisplay};
  return (value / unit).toLocaleString("en", format) + (unit > 1 ? "M" : "");
}

const panel = document.getElementById("sliders");
if (panel) {
  const {parameters, figures} = JSON.parse(panel.dataset.surrogates);
  const [inputs, outputs, levels, changes] =
    ["input", "output", ".level", ".change"].map(name => panel.querySelectorAll(name));
  let values = [];

  const update = () => {
    const cube = values.map((value, j) => toCube(parameters[j], value));
    values.forEach((value, j) => {
      outputs[j].value = value.toLocaleString("en", {maximumSignificantDigits: 6});
      inputs[j].setAttribute("aria-valuetext", outputs[j].value);
    });
    figures.forEach((figure, i) => {
      const level = predict(figure, cube);
      levels[i].dataset.value = level;
      levels[i].textContent = written(level, figure, "auto");
      changes[i].textContent = written(level - figure.base, figure, "exceptZero");
    });
  };
  const reset = () => {
    values = parameters.map(parameter => parameter.best);
    inputs.forEach((input, j) => { input.value = toCube(parameters[j], values[j]); });
    update();
  };
  inputs.forEach((input, j) => input.addEventListener("input", () => {
    values[j] = fromCube(parameters[j], input.valueAsNumber);
    update();
  }));
  panel.querySelector("button").addEventListener("click", reset);
  reset();
}
