# `besfs run` and the case studies. STUDIES holds options, such as `--rounds 1 git tar`.
PACKAGES += bzip2 git hmmer libnss-wrapper lmdb-utils openssl sjeng sqlite3 strace
# Debian's would conflict with a Node from elsewhere.
PACKAGES += $(if $(shell command -v node),,nodejs) $(if $(shell command -v npm),,npm)

# Installing the package is what builds the preloaded library.
$(BASE) $(VENV)/.dev: setup.py $(wildcard src/besfs/_run/preload/*)

SERVERS := build/servers

# Installing a server would start it as a system service.
$(SERVERS)/.unpacked: evaluation/studies/unpack-packages
	evaluation/studies/unpack-packages $(SERVERS) h2o tor
	touch $@

.PHONY: studies
studies: $(DEV) $(SERVERS)/.unpacked
	$(PYTHON) -m evaluation.studies $(STUDIES)
