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

  // Tables and formulas get smaller letters only where, and as far as, they would not fit.
  function shrink(node, fits, least) {
    let size = parseFloat(getComputedStyle(node).fontSize);
    while (!fits() && (size -= 0.25) >= least) node.style.fontSize = `${size}px`;
  }
  function fitTables() {
    for (const table of all("article table")) {
      const fits = () => table.offsetWidth <= table.parentElement.clientWidth;
      table.style.fontSize = "";
      table.classList.remove("daw-tight");
      table.classList.toggle("daw-tight", !fits());
      shrink(table, fits, 10.25);
    }
  }
  function fitFormulas() {
    for (const formula of all("article mjx-container > mjx-math")) {
      const box = formula.closest("div.math, p, li, div");
      formula.style.fontSize = "";
      shrink(formula, () => formula.getBoundingClientRect().width <= box.clientWidth - 2, 9);
    }
  }
  let [width, moved] = [innerWidth, false];
  for (const act of ["wheel", "touchmove", "keydown"]) addEventListener(act, () => (moved = true));
  fitTables();
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    fitFormulas();
    fitTables();
    // The page's height has changed since the browser set out for the place in the address.
    const isNew = performance.getEntriesByType("navigation")[0]?.type === "navigate";
    if (isNew && !moved) document.querySelector(":target")?.scrollIntoView({ behavior: "instant" });
    document.documentElement.dataset.fitted = "";
  });
  addEventListener("resize", () => {
    if (width === innerWidth) return; // a phone's address bar changes the height alone
    width = innerWidth;
    fitFormulas();
    fitTables();
  });

  // One switch unfolds all the code. It follows the answer, or else the page's first words.
  if (document.querySelector(".tag_folded")) {
    const label = make("label", { textContent: " Show all code and parameters" });
    label.prepend(make("input", { type: "checkbox", id: "daw-code" }));
    const line = make("p", { className: "daw-switch" });
    line.append(label);
    const first = document.querySelector("article .cell");
    first.querySelector(".admonition.tip") ? first.after(line) : first.before(line);
  }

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
    // The index drops digits and single letters, so the map answers for "Figure 3" or "Appendix B".
    const query = new URLSearchParams(location.search).get("q") ?? "";
    const [, kind, number] = query.trim().match(/^([a-z]{3,})\.? +(\d+|[a-z])[a-z]?$/i) ?? [];
    if (kind) findInMap(new RegExp(`\\b${kind}\\w* (\\w+ and )?${number}\\b`, "i")).catch(() => {});
  });
  async function findInMap(part) {
    const map = await fetch("book/map.html");
    const page = new DOMParser().parseFromString(await map.text(), "text/html");
    for (const row of page.querySelectorAll("article tr:has(a)")) {
      const [words, link] = [row.cells[0].textContent, row.querySelector("a")];
      if (!part.test(words)) continue;
      const href = new URL(link.getAttribute("href"), map.url);
      const found = make("p", { className: "daw-claim", textContent: `The paper's ${words}. See ` });
      found.append(make("a", { href, textContent: link.textContent }), ".");
      document.getElementById("search-results").before(found);
    }
  }
})();
