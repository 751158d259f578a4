# The Coq proofs, about the monitor as it is now.
PACKAGES += coq libcoq-stdpp

.PHONY: proof
proof: $(DEV)
	cd proof && $(abspath $(PYTHON)) -B -m translator ../src/besfs/_monitor Generated
	$(MAKE) -C proof -j2 --no-print-directory check
