// What is folded opens for a link that leads to it, and for the printer.
(() => {
  function reveal() {
    let target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
    for (; target; target = target.parentElement) {
      if (target instanceof HTMLDetailsElement) target.open = true;
    }
  }
  addEventListener("hashchange", reveal);
  addEventListener("beforeprint", () => {
    for (const fold of document.querySelectorAll("details")) fold.open = true;
  });
  reveal();
})();
