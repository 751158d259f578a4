.PHONY: experiment

# EXPERIMENT holds options, such as `--seed 7`.
experiment: $(BASE)
	@$(call apt,build-essential)
	$(PYTHON) -m evaluation.experiment $(EXPERIMENT)

# The audit's tests check it against a known fault of this file system.
PACKAGES += gocryptfs
