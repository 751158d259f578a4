# `make Files/Tree/Rename.vo` builds one file and what it needs, and `make check` builds and checks all.
# `make proof`, in the directory above, first translates the monitor afresh.

SHELL := /bin/bash
.DELETE_ON_ERROR:

LIBRARY := -Q . BesFS
SOURCES := $(sort $(shell find . -name '*.v' -printf '%P\n'))
OBJECTS := $(SOURCES:.v=.vo)

.PHONY: all check clean
all: $(OBJECTS)
check: assumptions.checked kernel-0.checked kernel-1.checked

# The lock, and the second look at the times, let several makes run in one tree.
%.vo: %.v
	@flock $*.lock sh -c 'for input in $^; do [ $@ -nt $$input ] || \
	    { echo "coqc $<"; exec coqc -q $(LIBRARY) -noglob $<; }; done'

%.d: %.v
	@coqdep $(LIBRARY) $< 2>/dev/null | grep '^$*.vo ' > $@.$$$$ && mv $@.$$$$ $@

# A tuple of all the theorems is closed exactly if each of them is, and is walked only once.
THEOREMS = $(shell sed -n 's/^Theorem \([A-Za-z0-9_]*\).*/\1/p' Theorems.v)
UNPROVED := \b(Admitted|admit|Axioms?|Parameters?|Conjecture|bypass_check)\b|\bUnset +\w+ +Checking

assumptions.checked: $(OBJECTS)
	@! grep -nE '$(UNPROVED)' $(SOURCES)
	@echo 'From BesFS Require Import Theorems.' \
	    'Definition theorems := (tt $(foreach theorem,$(THEOREMS),, @$(theorem))).' \
	    'Print Assumptions theorems.' | coqtop -q $(LIBRARY) > $@ 2>&1
	@grep -q 'Closed under the global context' $@ && ! grep -q Error $@ || { cat $@; exit 1; }
	@echo "$(words $(THEOREMS)) theorems are closed under the global context"

# coqchk checks every file of ours again, half in each process. It takes the libraries as built.
kernel-%.checked: $(OBJECTS)
	@coqchk -silent $(LIBRARY) \
	    $$(printf -- '-norec BesFS.%s\n' $(subst /,.,$(SOURCES:.v=)) | awk 'NR % 2 == $*') > $@
	@echo "coqchk accepts half $* of $(words $(SOURCES)) files"

clean:
	rm -rf Generated *.checked
	find . -regextype egrep -regex '.*\.(vo[ks]?|d|lock|aux|cache)' -delete

ifneq ($(MAKECMDGOALS),clean)
-include $(SOURCES:.v=.d)
endif
