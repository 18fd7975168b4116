# Each target installs what it needs into .venv first. uv finds a Python 3.12 even where the default is older.
BIN := .venv/bin
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
READY := .venv/installed

.PHONY: install demo test test-quick test-r lint docs examples notebooks notebooks-quick benchmarks evidence check-install

install: $(READY)

.tools/bin/uv:
	cd / && python3 -m venv "$(CURDIR)/.tools"
	.tools/bin/python -m pip install --quiet uv

$(READY): pyproject.toml constraints.txt | $(UV)
	test -x $(BIN)/python || $(UV) venv --quiet --no-python-downloads .venv || $(UV) venv --quiet --python ">=3.12" .venv
	$(UV) pip install --quiet --python $(BIN)/python --compile-bytecode --constraints constraints.txt --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/bayes-semicomp demo --out out/demo

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile

test-quick: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

# R CMD check runs testthat, and exits with 0 after a warning or a note, so its last line is checked too.
test-r: export BAYES_SEMICOMP := $(CURDIR)/$(BIN)/bayes-semicomp
test-r: export LC_ALL := C.UTF-8
test-r: $(READY)
	rm -rf out/r && mkdir -p out/r
	cd out/r && R CMD build ../../r > build.log && R CMD check --no-manual bayessemicomp_*.tar.gz
	tail -n 1 out/r/bayessemicomp.Rcheck/00check.log | grep --quiet --line-regexp "Status: OK"
	R_LIBS="$(CURDIR)/out/r/bayessemicomp.Rcheck" Rscript docs/run_examples.R

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir out/doctrees . out/site
	@echo "Open out/site/index.html"

examples: $(READY)
	MPLBACKEND=agg $(BIN)/python docs/run_examples.py

notebooks: $(READY)
	$(BIN)/python notebooks/execute.py

notebooks-quick: $(READY)
	$(BIN)/python notebooks/execute.py --quick

benchmarks: $(READY)
	$(BIN)/python benchmarks/speed.py $(if $(AGAINST),--against "$(AGAINST)")

evidence: $(READY)
	$(BIN)/python benchmarks/evidence.py
	$(BIN)/python benchmarks/many_covariates.py $(if $(LEUKEMIA),--leukemia "$(LEUKEMIA)")
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/bands.py
	$(BIN)/python benchmarks/arms.py
	$(BIN)/python benchmarks/registry_study.py
	$(BIN)/python benchmarks/incomplete.py
	$(BIN)/python benchmarks/confounded.py
	$(BIN)/python benchmarks/flexible.py $(if $(LEUKEMIA),--leukemia "$(LEUKEMIA)")
	$(BIN)/python benchmarks/adaptive.py $(if $(LEUKEMIA),--leukemia "$(LEUKEMIA)")
	$(BIN)/python benchmarks/adaptive_alpha.py
	$(BIN)/python benchmarks/pooling.py
	$(BIN)/python benchmarks/multiply_robust.py $(if $(LEUKEMIA),--leukemia "$(LEUKEMIA)")
	$(BIN)/python benchmarks/robust_outside.py $(if $(LEUKEMIA),--leukemia "$(LEUKEMIA)")
	$(BIN)/python benchmarks/modification.py
	$(BIN)/python benchmarks/inexact.py $(if $(LEUKEMIA),--leukemia "$(LEUKEMIA)")

# Each is installed outside the checkout, and must run the demo: a wheel, a git URL, the wheel with the lowest versions
# that pyproject.toml allows, and the wheel on a later Python. Give NEWER_PYTHON a path if uv cannot find that one.
NEWER_PYTHON ?= 3.13
check-install: $(READY)
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(UV) build --quiet --wheel --out-dir "$$away"; \
	wheel="bayes-semicomp[examples] @ file://$$(ls "$$away"/*.whl)"; \
	try() { \
		echo "Checking $$1"; python=$$2; shift 2; \
		$(UV) venv --quiet --clear --python "$$python" "$$away/env"; \
		$(UV) pip install --quiet --python "$$away/env" "$$@"; \
		(cd "$$away" && env/bin/bayes-semicomp demo > demo.txt && MPLBACKEND=agg env/bin/python "$(CURDIR)/tests/smoke.py"); \
	}; \
	try "the lowest versions" $(BIN)/python --resolution lowest-direct --requirements pyproject.toml "$$wheel"; \
	try "Python $(NEWER_PYTHON)" "$(NEWER_PYTHON)" "$$wheel"; \
	try "a wheel" $(BIN)/python "$$wheel"; \
	try "a git URL" $(BIN)/python "bayes-semicomp[examples] @ git+file://$(CURDIR)"
