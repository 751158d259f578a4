.PHONY: bench

# Run it on a machine that is doing nothing else. It needs 40 GiB free in BENCH_DIR (/var/tmp).
bench: $(DEV)
	@$(call apt,gocryptfs securefs cryfs)
	$(PYTHON) -m compileall -q src
	$(PYTHON) -m bench.compare --chart docs/speed.svg
	$(PYTHON) -m bench.paper
	$(PYTHON) -m bench.everyday
	$(PYTHON) -m bench.large
	$(PYTHON) -m bench.remote
