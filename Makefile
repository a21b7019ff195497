# Each target first sets up what it needs, in an environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: install demo paper test lint bench sample-data clean

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml $(wildcard boundtv_cli/compiled/*.[ch])
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.test: $(VENV)/.installed
	$(BIN)/pip install --quiet -e '.[test]'
	touch $@

demo: install
	$(BIN)/boundtv invert configs/field.yaml

paper: install
	$(BIN)/boundtv compare configs/paper.yaml -o out/paper

# Each process has a core to itself, so BLAS's own threads would only wait on one another.
test: $(VENV)/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Cut pursuit needs NumPy 1, and SCICO brings JAX. A peer that does not install is reported so.
.venv-cut-pursuit: PACKAGES = 'numpy<2' scipy pycut-pursuit
.venv-scico: PACKAGES = scico
.venv-cut-pursuit .venv-scico:
	$(PYTHON) -m venv $@
	$@/bin/pip install --quiet $(PACKAGES) || rm -rf $@

bench: $(VENV)/.test .venv-cut-pursuit .venv-scico
	$(BIN)/pip install --quiet pyproximal
	$(BIN)/python benchmarks/run.py $(ARGS)

sample-data: install
	for name in paper field aquifer; do \
		$(BIN)/boundtv simulate configs/$$name.yaml -o out/sample-$$name --no-plots && \
		cp out/sample-$$name/*.csv sample_data/$$name/ || exit 1; \
	done
	$(BIN)/python sample_data/simulator/make.py

clean:
	rm -rf .venv .venv-cut-pursuit .venv-scico boundtv_cli/compiled/*.so
