.PHONY: test-remote bench-remote

ETCD := build/etcd
PACKAGES += sshfs openssh-sftp-server

$(ETCD): | packages
	make/unpack-etcd $@

pytest: $(ETCD)

test-remote: $(DEV) $(ETCD)
	$(PYTHON) -m pytest tests/remote tests/contracts

bench-remote: $(DEV) $(ETCD)
	$(PYTHON) -m evaluation.bench.remote
