# `make safety` counts the crash points, refusals and tamperings tried, and the wrong results.
# `make fuzz` runs each fuzz target under atheris. A failing input is left in build/fuzz.

FUZZ_TARGETS ?= header record anchor secret store
FUZZ_SECONDS ?= 60

.PHONY: safety fuzz

safety: $(DEV)
	$(PYTHON) -m pytest --quiet tests/safety

fuzz: $(DEV)
	$(PYTHON) -m pip install --quiet atheris
	for target in $(FUZZ_TARGETS); do \
	    $(PYTHON) -m tests.fuzz.guided $$target build/fuzz/$$target \
	        -max_total_time=$(FUZZ_SECONDS) -len_control=0 -timeout=20 -rss_limit_mb=1024 || exit; \
	done
