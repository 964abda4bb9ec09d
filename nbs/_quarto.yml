project:
  type: website
  output-dir: _docs
  resources: [katex/, site/*.js, site/vendor/]

lang: en-GB

format:
  html:
    # Other themes fetch web fonts, and KaTeX is served from the site itself: no page asks another host.
    theme: [default, styles.scss]
    html-math-method: {method: katex, url: /katex/}
    highlight-style: github
    include-in-header:
      text: |
        <script type="module" src="/site/player.js"></script>
        <script type="module" src="/site/search.js"></script>
        <script type="module" src="/site/overflow.js"></script>
        <script>
          // See site/formulas.lua. This runs after Quarto has marked the words of a search, and before KaTeX.
          document.addEventListener("DOMContentLoaded", () => {
            for (const each of document.querySelectorAll("[data-tex]")) each.firstChild.textContent = each.dataset.tex;
          });
        </script>
    toc: true
    toc-depth: 3
    grid: {sidebar-width: 280px, body-width: 900px, margin-width: 180px}

website:
  title: dsz_lit
  favicon: images/icon.svg
  page-navigation: true
  search: {location: sidebar, type: overlay}
  sidebar:
    style: docked
    collapse-level: 1
    # The reader's order. A pattern takes its chapters in the order of their numbers, and must match at least one.
    # Without the "**/", Quarto would add a section for the folder.
    contents:
      - text: Start here
        href: index.ipynb
      - section: Tutorials
        contents:
          - auto: tutorials/*.ipynb
      - section: Guides
        contents:
          - auto: guide/**/[0-7]*.ipynb
      - section: The paper
        contents:
          - paper/00_map.ipynb
          - section: "§2 The algorithm"
            contents:
              - core/00_box.ipynb
              - auto: paper/**/0[1-9]_*.ipynb
              - reproduce/21_rate.ipynb
              - auto: paper/**/1*.ipynb
              - auto: reproduce/**/1*.ipynb
          - section: "§3 Many variables"
            contents:
              - auto: paper/**/2*.ipynb
              - auto: reproduce/**/3*.ipynb
              - auto: paper/**/3*.ipynb
              - auto: reproduce/**/4*.ipynb
          - section: "§4 Constraints"
            contents:
              - auto: paper/**/4*.ipynb
              - auto: reproduce/**/5*.ipynb
          - section: "§5 Open questions"
            contents:
              - reproduce/20_predictions.ipynb
          - paper/90_errata.ipynb
          - section: Appendices
            contents:
              - auto: paper/**/9[1-9]_*.ipynb
      - section: Beyond the paper
        contents:
          - search/00_protocol.ipynb
          - section: Descents and sweeps
            contents:
              - auto: search/local/*.ipynb
          - section: Populations
            contents:
              - auto: search/population/*.ipynb
          - section: Discrete variables
            contents:
              - auto: search/discrete/*.ipynb
          - section: Fits
            contents:
              - auto: search/fitting/*.ipynb
          - section: Costly functions
            contents:
              - auto: search/models/*.ipynb
          - section: Several objectives
            contents:
              - auto: search/fronts/*.ipynb
          - auto: search/**/[789]*.ipynb
      - section: Benchmarks
        contents:
          - bench/00_summary.ipynb
          - auto: bench/**/[1-9]*.ipynb
      - section: Reference
        contents:
          - auto: guide/**/[89]*.ipynb
      - section: Inside the library
        contents:
          - section: The engine
            contents:
              - auto: solver/*.ipynb
          - section: Evaluations and the log
            contents:
              - auto: core/**/0[1-9]_*.ipynb
              - auto: core/**/[1-9]*.ipynb
          - section: Variables and constraints
            contents:
              - auto: space/*.ipynb
          - section: Calling the function
            contents:
              - auto: execution/*.ipynb
          - section: Files
            contents:
              - auto: storage/*.ipynb
          - section: Fits, SciPy and Optuna
            contents:
              - auto: adapters/*.ipynb
          - section: Test problems
            contents:
              - auto: problems/*.ipynb
          - section: Plots and widgets
            contents:
              - auto: viz/*.ipynb
          - section: The benchmark harness
            contents:
              - auto: harness/*.ipynb
              - auto: bench/**/0[1-9]_*.ipynb
          - section: The command and the site
            contents:
              - auto: cli/*.ipynb
              - auto: site/*.ipynb

filters: [site/readme.lua, site/formulas.lua, site/alt_text.lua, site/search_index.lua]
