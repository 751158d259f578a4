# The tests of put and get set ACLs.
PACKAGES += acl
