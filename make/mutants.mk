# Tools around the proofs. `make mutants BUGS="wrong-errno link-not-counted"` plants only those.

.PHONY: mutants proof-lines
mutants: $(DEV)
	$(PYTHON) -B -m proof.tools.mutants $(BUGS)

proof-lines: | $(PYTHON)
	@$(PYTHON) -B -m proof.tools.lines
