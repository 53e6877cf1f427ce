// The two sliders of a reconstruction. Without scripts, a page shows its first frame.
(() => {
  const viewer = document.querySelector(".viewer");
  if (!viewer) return;
  const find = (selector) => viewer.querySelector(selector);
  const [frame, wipe, choice] = ["#frame", "#wipe", "select"].map(find);

  function showFrame() {
    const at = frame ? frame.valueAsNumber : 0;
    const shown = {};
    for (const figure of viewer.querySelectorAll("[data-layer]")) {
      const pictures = figure.querySelectorAll(".frame");
      pictures.forEach((picture, index) => (picture.hidden = index !== at));
      figure.hidden = at >= pictures.length; // the truth may end before the video does
      shown[figure.dataset.layer] = pictures[at];
    }
    if (frame) find("output").value = find("output").dataset.captions.split("|")[at];
    if (!wipe) return;
    const other = shown[choice.value];
    find("#after").src = shown.Result.src;
    find("#before").hidden = !other;
    if (other) find("#before").src = other.src;
  }

  function divide() {
    find(".stage").style.setProperty("--at", `${wipe.value}%`);
  }

  frame?.addEventListener("input", showFrame);
  choice?.addEventListener("input", showFrame);
  wipe?.addEventListener("input", divide);
  viewer.classList.add("live");
  showFrame();
  if (wipe) divide();
})();
