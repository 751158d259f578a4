# `make demo` and `make test` install what they need. Other targets are in make/.

SHELL := /bin/bash
.DEFAULT_GOAL := help
.DELETE_ON_ERROR:

PYTHON3 ?= python3
VENV := .venv
PYTHON := $(VENV)/bin/python
BASE := $(VENV)/.base
DEV := dev

# Debian packages that the tests need. The files in make/ add theirs.
PACKAGES := build-essential python3-dev fuse3

apt = make/install-packages $(1)

include $(wildcard make/*.mk)

.PHONY: help demo test dev packages lint pytest clean

help:
	@echo "make demo    store a tree, tamper with the store, and see the alarms"
	@echo "make test    ruff, mypy, the tests and the proofs"
	@echo "The README lists the other targets."

demo: $(BASE)
	$(VENV)/bin/besfs demo

test: lint proof pytest

lint: $(DEV)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

pytest: $(DEV)
	$(PYTHON) -m compileall -q src
	$(VENV)/bin/pytest -n 2 --dist loadfile --durations=10

$(PYTHON):
	make/make-venv $(PYTHON3) $(VENV)

$(BASE): pyproject.toml | $(PYTHON)
	$(PYTHON) -m pip install --quiet --editable .
	touch $@

packages:
	@$(call apt,$(sort $(PACKAGES)))

dev: $(VENV)/.dev

$(VENV)/.dev: pyproject.toml | packages $(PYTHON)
	$(PYTHON) -m pip install --quiet --editable '.[test]'
	touch $@ $(BASE)

clean:
	rm -rf $(VENV) build dist
