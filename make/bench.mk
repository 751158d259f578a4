.PHONY: bench

# Run it on a machine that is doing nothing else. It needs 40 GiB free in BENCH_DIR (/var/tmp).
bench: $(DEV)
	@$(call apt,gocryptfs securefs cryfs)
	$(PYTHON) -m compileall -q src
	$(PYTHON) -m evaluation.bench.compare --chart docs/speed.svg
	$(PYTHON) -m evaluation.bench.paper
	$(PYTHON) -m evaluation.bench.everyday
	$(PYTHON) -m evaluation.bench.postgres
	$(PYTHON) -m evaluation.bench.large
	$(PYTHON) -m evaluation.bench.remote
