"use strict";
const cards = [...document.querySelectorAll("article")];

const nearby = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
    nearby.unobserve(target);
    for (const picture of target.querySelectorAll("img[data-src]")) {
      picture.src = picture.dataset.src;
      delete picture.dataset.src;
    }
  }
}, { rootMargin: "1000px" });
cards.forEach((card) => nearby.observe(card));

document.querySelector("nav").addEventListener("input", () => {
  const group = document.querySelector("nav :checked").value;
  const words = document.querySelector("[type=search]").value.toLowerCase();
  for (const card of cards) {
    const inGroup = group === "all" || card.classList.contains(group);
    card.hidden = !(inGroup && card.textContent.toLowerCase().includes(words));
  }
  document.querySelector("output").value = `${cards.filter((card) => !card.hidden).length} shown`;
  scrollTo(0, 0);
});

// The eye finds what changed more easily in one place than side by side.
document.querySelector("main").addEventListener("pointerdown", ({ target }) => {
  if (!target.matches("figure:nth-child(2) img")) return;
  const own = target.src;
  const pressed = new AbortController();
  target.src = target.closest("article").querySelector("img").src;
  for (const end of ["pointerup", "pointercancel"]) {
    addEventListener(end, () => { target.src = own; pressed.abort(); }, { signal: pressed.signal });
  }
});
