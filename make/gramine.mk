# These need an installed Gramine: on PATH, or at the prefix GRAMINE.
.PHONY: gramine test-gramine bench-gramine

gramine: test-gramine bench-gramine

test-gramine: $(DEV) build/etcd
	$(PYTHON) -m compileall -q src
	$(PYTHON) -m pytest tests/gramine

# Run it on a machine that is doing nothing else.
bench-gramine: $(DEV)
	$(PYTHON) -m compileall -q src bench
	$(PYTHON) -m bench.gramine
