PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
OLDEST := build/oldest
PYTEST := pytest -q -n auto --maxprocesses 4 --dist loadfile
BENCHMARKS := derivation evaluators simulator race generations diploids solvers rare reading limits
HUB := D=6 beta1=3 beta2=1 omega1=0.625 omega2=0.9375 alpha1=1 alpha2=-1 N=300 s=0.03

.PHONY: demo test test-quick test-oldest lint benchmarks accuracy notebooks page

demo: $(READY)
	mkdir -p build
	$(BIN)/skerry derive hub --latex build/hub.tex
	@echo "The whole derivation is in build/hub.tex."; echo
	$(BIN)/skerry check hub $(HUB) --x0 0.1 --runs 1000 --seed 1

test: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/$(PYTEST)

test-quick: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/$(PYTEST) -m "not slow"

# All the tests with every dependency at its lower bound, and whatever those depend on at its newest.
test-oldest: $(OLDEST)/.ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PATH="$(CURDIR)/$(OLDEST)/bin:$$PATH" $(OLDEST)/bin/$(PYTEST)

# mypy and import-linter name a package after its folder, so they see this one through a link called skerry.
lint: $(READY)
	$(BIN)/pip install -q -e ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	folder=$$(mktemp -d) && ln -s "$$PWD" "$$folder/skerry" && cd "$$folder" \
		&& "$(CURDIR)/$(BIN)/mypy" --config-file skerry/pyproject.toml skerry \
		&& "$(CURDIR)/$(BIN)/lint-imports" --no-cache --no-logo skerry/pyproject.toml; status=$$?; rm -r "$$folder"; exit $$status

benchmarks: $(READY)
	$(BIN)/pip install -q -e ".[benchmarks,fwdpy11]"
	for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || exit 1; done

accuracy: $(READY)
	for name in default accuracy accuracy_larger accuracy_map gallery; do $(BIN)/python benchmarks/$$name.py || exit 1; done

notebooks: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace notebooks/*.ipynb

page: $(READY)
	mkdir -p build
	$(BIN)/skerry derive hub --latex build/hub.tex > /dev/null
	pdflatex -interaction=batchmode -output-directory build build/hub.tex
	pdftoppm -png -gray -singlefile -r 130 -x 200 -y 190 -W 700 -H 1080 build/hub.pdf docs/page

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Skerry needs Python 3.11 or later; try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[test]"
	touch $@

$(OLDEST)/.ready: pyproject.toml .ci/lower_bounds.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) .ci/lower_bounds.py > $(OLDEST)/pins.txt
	$(OLDEST)/bin/pip install -q -e ".[test]" -c $(OLDEST)/pins.txt
	touch $@
