PYTHON ?= python3
DEVICE ?= cpu
BIN := .venv/bin
READY := .venv/.ready

# Notebooks run on this environment's kernel, whatever others are registered.
export JUPYTER_PATH := $(CURDIR)/.venv/share/jupyter
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: book test lint bench notebooks handouts pdf clean

book: $(READY)
	$(BIN)/jupyter-book build --all --warningiserror --keep-going .

test: lint
	$(BIN)/pytest --doctest-modules dos_cva
	$(BIN)/pytest
	TQDM_DISABLE=1 $(BIN)/pytest --nbval-lax --nbval-current-env --nbval-cell-timeout 900 book
	$(MAKE) book
	$(BIN)/pytest -m pages

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m benchmarks --device $(DEVICE) $(ARGS)

notebooks: $(READY)
	$(BIN)/python -m tools.notebooks sync

handouts: $(READY)
	$(BIN)/python -m tools.notebooks handouts _build/handouts
	$(BIN)/python -m build --wheel --outdir _build/handouts .

pdf: $(READY)
	$(BIN)/jupyter-book build --all --builder singlehtml .
	$(BIN)/python -m tools.browser _build/singlehtml/book/index.html _build/dos_cva.pdf

clean:
	rm -rf _build build

$(READY): requirements.txt pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps -e .
	touch $@
