# Builds Coq files: `make Tree/Rename.vo` builds one, and what it needs. `make proof` in the
# directory above translates the monitor first, builds everything and checks the result.

COQFLAGS := -q -Q . BesFS
SOURCES := $(sort $(wildcard *.v */*.v))

.PHONY: all
all: $(SOURCES:.v=.vo)

# The lock, and the second look at the times, let several makes run in one tree.
%.vo: %.v
	@flock $*.lock sh -c 'for input in $^; do [ $@ -nt $$input ] || \
	    { echo "coqc $<"; exec coqc $(COQFLAGS) -noglob $<; }; done'

%.d: %.v
	@coqdep -Q . BesFS $< 2>/dev/null | grep '^$*.vo ' > $@.$$$$ && mv $@.$$$$ $@

-include $(SOURCES:.v=.d)
