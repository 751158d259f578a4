.PHONY: test-remote bench-remote

ETCD := build/etcd

$(ETCD): | packages
	make/unpack-etcd $@

pytest: $(ETCD)

test-remote: $(DEV) $(ETCD)
	$(PYTHON) -m pytest tests/remote tests/contracts

bench-remote: $(DEV) $(ETCD)
	$(PYTHON) -m bench.remote
