// What every page does in a browser. Each page can be read without it.
(() => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

  // A picture opens at a size that can be read, and its caption offers the file.
  function enlarge(picture) {
    const dialog = make("dialog", { className: "daw-large" });
    const copy = make("img", { src: picture.src, alt: picture.alt });
    const natural = picture.naturalWidth;
    copy.style.width = `${Math.max(1.1 * natural, Math.min(innerWidth - 20, 2 * natural))}px`;
    dialog.append(make("button", { textContent: "Close" }), copy);
    dialog.onclick = () => dialog.close();
    dialog.onclose = () => dialog.remove();
    document.body.appendChild(dialog).showModal();
  }
  for (const picture of all("article figure img")) {
    picture.tabIndex = 0;
    picture.onclick = () => enlarge(picture);
    picture.onkeydown = (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault(); // or the same key would press Close
      enlarge(picture);
    };
    if (!picture.src.endsWith(".svg")) continue;
    const figure = picture.closest("figure");
    const link = make("a", { href: picture.src, download: `${figure.id}.svg`, textContent: "SVG" });
    figure.querySelector(".caption-text")?.append(" · ", link);
  }

  // One switch unfolds all the code. It follows the answer, or else the page's first words.
  if (document.querySelector(".tag_folded")) {
    const label = make("label", { textContent: " Show all code and parameters" });
    label.prepend(make("input", { type: "checkbox", id: "daw-code" }));
    const line = make("p", { className: "daw-switch" });
    line.append(label);
    const first = document.querySelector("article .cell");
    first.querySelector(".admonition.tip") ? first.after(line) : first.before(line);
  }

  // A table that is too wide keeps its letters. It may break an interval, and else says it scrolls.
  function markWideTables() {
    const sign = () => make("p", { className: "daw-more", textContent: "Scroll for more columns →" });
    all(".daw-more").forEach((old) => old.remove());
    for (const table of all("article table")) {
      const box = table.parentElement;
      const fits = () => table.offsetWidth <= box.clientWidth + 1;
      table.classList.remove("daw-tight");
      table.classList.toggle("daw-tight", !fits());
      if (fits()) continue;
      box.before(sign());
    }
    for (const printed of all("article pre")) {
      if (printed.scrollWidth > printed.clientWidth + 1) printed.parentElement.before(sign());
    }
  }

  // A formula gets smaller letters only where, and as far as, it would not fit.
  const SMALLEST_FORMULA = 9; // pixels
  function fitFormulas() {
    for (const formula of all("article mjx-container > mjx-math")) {
      formula.style.fontSize = "";
      const room = formula.closest("div.math, p, li, div").clientWidth - 4;
      const share = room / formula.getBoundingClientRect().width;
      if (share >= 1 || room <= 0) continue;
      const size = share * parseFloat(getComputedStyle(formula).fontSize);
      formula.style.fontSize = `${Math.max(size, SMALLEST_FORMULA)}px`;
    }
  }

  // Formulas and plots change the page's height after the browser has scrolled, so we scroll again.
  // Back finds the page as the reader left it, with the same things unfolded.
  const place = `dawPlace ${location.pathname}`;
  const folds = () => all("#daw-code, article details");
  addEventListener("pagehide", () => {
    const open = folds().map((fold) => fold.open ?? fold.checked);
    sessionStorage[place] = JSON.stringify({ top: scrollY, open });
  });
  const isNew = performance.getEntriesByType("navigation")[0]?.type === "navigate";
  const left = isNew ? null : JSON.parse(sessionStorage[place] ?? "null");
  folds().forEach((fold, n) => (fold["open" in fold ? "open" : "checked"] = left?.open[n]));

  let [width, moved] = [innerWidth, false];
  for (const act of ["wheel", "touchmove", "keydown"]) addEventListener(act, () => (moved = true));
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    fitFormulas();
    markWideTables();
    if (!moved && left) scrollTo({ top: left.top, behavior: "instant" });
    if (!moved && isNew) document.querySelector(":target")?.scrollIntoView({ behavior: "instant" });
    document.documentElement.dataset.fitted = "";
  });
  addEventListener("resize", () => {
    if (width === innerWidth) return; // a phone's address bar changes the height alone
    width = innerWidth;
    fitFormulas();
    markWideTables();
  });

  // A drawer closes once a link in it is followed.
  addEventListener("click", ({ target }) => target.closest?.("a[href]")?.closest("dialog")?.close());

  // A claim's row follows the reader from the scorecard to its evidence.
  for (const link of all("#tab-claims td a[href]")) {
    link.onclick = () => {
      const heads = [...link.closest("table").rows[0].cells];
      const lines = [...link.closest("tr").cells].map(
        (cell, n) => `${heads[n].innerText}: ${cell.innerText.trim().replaceAll("\n", "; ")}`,
      );
      sessionStorage.dawClaim = JSON.stringify({ address: link.href, lines });
    };
  }
  const claim = JSON.parse(sessionStorage.dawClaim ?? "{}");
  if (claim.address === location.href && location.hash) {
    const note = make("div", { className: "daw-claim" });
    note.append(...claim.lines.map((textContent) => make("p", { textContent })));
    document.getElementById(location.hash.slice(1))?.append(note);
  }

  // A search quotes a page's prose, and not its code or the contents that are there for print.
  addEventListener("DOMContentLoaded", () => {
    if (typeof Search === "undefined") return;
    const toText = Search.htmlToText;
    Search.htmlToText = (html, anchor) => {
      const page = new DOMParser().parseFromString(html, "text/html");
      const noise = ".cell_input, details, .onlyprint, .daw-switch, .bd-header-article";
      page.querySelectorAll(noise).forEach((node) => node.remove());
      return toText(page.documentElement.outerHTML, anchor);
    };
    pointToPaper(new URLSearchParams(location.search).get("q") ?? "");
  });

  // The index drops digits and single letters, so the map answers for "Figure 3" or "Appendix B".
  const PART = /\b(fig|tab|app|prop|cor|rem|sec)[a-z]*?\.?\s*(\d+(?:\.\d+)?|\b[a-z]\b)/i;
  function pointToPaper(query) {
    const [, kind, number] = query.match(PART) ?? [];
    if (!kind) return;
    const named = new RegExp(`\\b${kind}\\w* (\\w+(, | and ))*${number}[a-z]?\\b`, "i");
    for (const { part, title, address } of window.dawMap ?? []) {
      if (!named.test(part)) continue;
      const pointer = make("p", { className: "daw-pointer" });
      const link = make("a", { href: address, textContent: `The paper’s ${part}` });
      pointer.append(link, make("span", { textContent: `In this book: ${title}` }));
      document.getElementById("search-results").before(pointer);
    }
  }
})();
