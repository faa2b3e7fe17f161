// Each chart's figure is in the element that follows it.
const config = {displaylogo: false, responsive: true, showSendToCloud: false};
const drawn = [...document.querySelectorAll(".chart")].map(place => {
  const figure = JSON.parse(place.nextElementSibling.textContent);
  return Plotly.newPlot(place, figure.data, figure.layout, config);
});
const allDrawn = Promise.all(drawn).then(() => { document.body.dataset.drawn = drawn.length; });
