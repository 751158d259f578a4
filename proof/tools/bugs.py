"""The bugs that `make mutants` plants. Each replaces one piece of text in one function."""

from typing import NamedTuple


class Bug(NamedTuple):
    name: str
    function: str  # module.function
    right: str
    wrong: str
    layer: str  # the directory of proofs to try first
    refutes: str = ""  # a theorem that a run in tests/proof/test_promises.py then contradicts


# fmt: off
BUGS = [
    # The two that the paper's authors found in their C.
    Bug("seek-stops-short-of-the-end", "core.fs_seek",
        "require_within(s, handle, position)",
        "if position < 0 or not position < s.nodes[handle].size: raise Refusal(EINVAL)",
        "Refinement"),
    Bug("cursor-shadows-write-position", "core.fs_write",
        "write_bytes(s, handle, position,", "write_bytes(s, handle, found.cursor,", "Refinement"),

    # Permissions and results.
    Bug("unlink-skips-permission", "namespace.unlink",
        "require_permission(s, entry.directory, MAY_WRITE)", "", "Refinement"),
    Bug("walk-skips-search-permission", "paths.walk",
        "require_permission(s, directory, MAY_SEARCH)", "", "Refinement"),
    Bug("chmod-on-read-only-volume", "attributes.chmod", "require_writable(s)", "", "Refinement"),
    Bug("write-through-read-only-descriptor", "handles.pwrite",
        "not file.flags.write", "not (file.flags.write or file.flags.read)", "Refinement"),
    Bug("append-uses-cursor", "handles.pwrite",
        "offset = s.nodes[file.node].size", "offset = file.cursor", "Refinement"),
    Bug("short-read-moves-cursor-too-far", "handles.read",
        "file.cursor + len(data)", "file.cursor + size", "Refinement"),
    Bug("write-keeps-setuid", "content.mark_modified",
        "without_privileges(old.mode)", "old.mode", "Data"),
    Bug("mkdir-ignores-umask", "nodes.creation_mode", "~s.umask", "0o7777", "Refinement"),
    Bug("acl-mask-ignores-chmod", "attributes.getxattr",
        "acl_under(value, found.mode)", "value", "Refinement"),
    Bug("exclusive-unnamed-file-is-linked", "handles.open_unnamed",
        "not flags.exclusive", "True", "Refinement"),
    Bug("wrong-errno", "namespace.rmdir", "Refusal(ENOTDIR)", "Refusal(ENOENT)", "Refinement"),
    Bug("memory-not-checked-for-zeros", "core.fs_mmap",
        ' or region.content != pad(b"", length)', "", "Refinement"),
    Bug("memory-may-overlap", "core.fs_mmap",
        "address < region.address + length", "address < region.address", "Refinement"),

    # The tree and its handles.
    Bug("rename-into-own-subtree", "namespace.rename",
        "contains(s, moved, new.directory)", "moved == new.directory", "Tree"),
    Bug("rmdir-of-directory-with-files", "namespace.rmdir",
        "has_names(s, node)", "s.nodes[node].nlink > 2", "Tree"),
    Bug("link-not-counted", "namespace.link", "old.nlink + 1", "old.nlink", "Tree"),
    Bug("node-id-reused", "nodes.add_node", "s.next_node = node + 1", "s.next_node = node", "Tree"),
    Bug("open-file-collected", "nodes.collect", " or node in s.opened", "", "Tree"),
    Bug("descriptor-reused", "handles.dup",
        "s.next_descriptor = copy + 1", "s.next_descriptor = copy", "Tree"),
    Bug("cursor-left-past-the-end", "content.resize_file",
        "min(handle.cursor, size)", "handle.cursor", "Data"),

    # Content.
    Bug("stale-dirty-page-after-direct-write", "pages.publish",
        "range(run.first, run.first +", "range(run.first + 1, run.first +", "Data"),
    Bug("stale-stored-page-read-past-dirty-one", "content.run_end",
        " or (has_dirty and is_dirty(s, node, first + end))", "", "Data"),
    Bug("truncated-bytes-come-back", "pages.cut_dirty", "first <= page", "first < page", "Data"),
    Bug("punch-loses-rest-of-page", "content.zero_bytes",
        "if len(after) > 0:", "if len(after) > 1:", "Data"),
    Bug("write-loses-rest-of-page", "content.write_bytes",
        "before + data + after", "before + data", "Data"),
    Bug("damaged-page-reads-as-zeros", "segments.fetch", "len(text) == 0", "len(text) < 0", "Data",
        "each_call_refines"),
    Bug("short-answer-believed", "segments.fetch_from_host",
        "len(sealed) != size", "len(sealed) > size", "Data"),
    Bug("short-cached-run-believed", "segments.try_fetch",
        "len(text) == length", "len(text) > 0", "Data"),
    Bug("run-cached-under-another-place", "recall.keep_run",
        "(offset, segment)", "(0, segment)", "Data"),
    Bug("flush-joins-pages-over-a-gap", "pages.dirty_runs",
        "end != page * PAGE", "end > page * PAGE", "Data"),
    Bug("small-write-loses-rest-of-page", "content.write_within_page",
        "len(data) < PAGE", "len(data) < 0", "Data"),

    # Nonces.
    Bug("nonce-reused-after-failed-append", "segments.take_tail", "s.tail = NO_TAIL", "", "Store"),
    Bug("tail-not-advanced", "segments.append_at",
        "tail.offset + len(sealed)", "tail.offset", "Store"),
    Bug("spare-frame-reuses-nonce", "journal.append_commit",
        "frame(s, root, spare_offset(place), text)", "frame(s, root, place.offset, text)", "Store"),
    Bug("spare-block-reuses-nonce", "blocks.append_blocks",
        "BLOCK_MESSAGE, spare, block", "BLOCK_MESSAGE, offset, block", "Store"),

    # The journal.
    Bug("entry-not-journalled", "nodes.put_entry",
        "s.changed_entries[(entry.directory, entry.name)] = node", "", "Journal"),
    Bug("commit-skips-dirty-pages", "journal.append_commit", "flush(s)", "", "Journal"),
    Bug("commit-misses-overwrites", "journal.has_changes", "len(s.dirty) + ", "", "Journal"),
    Bug("replay-skips-newest-record", "recovery.take_files",
        "range(2, len(records) + 1)", "range(2, len(records))", "Journal",
        "a_commit_is_never_lost"),
    Bug("next-id-from-old-checkpoint", "recovery.take_files",
        "records[0].next_node", "oldest.next_node", "Journal"),
    Bug("nameless-node-survives", "recovery.take_files",
        'put_row(s, node_key(node), b"")', "", "Journal"),
    Bug("rows-of-live-file-reclaimed", "cleaning.reclaim", "node in s.nodes or ", "", "Journal"),

    # The tree of rows.
    Bug("removed-row-stays", "blocks.merged_rows", "done = at + 1 if", "done = at if", "Rows"),
    Bug("new-blocks-not-counted", "index.regrow", "count_blocks(s, made, 1)", "", "Rows"),

    # The cache.
    Bug("uncached-name-taken-for-absent", "needs.need_name",
        "name not in s.entries[directory]", "len(name) == 0", "Paging", "each_call_refines"),
    Bug("loaded-directory-taken-for-empty", "cache.keep_node",
        "s.known_names[node] = {}", "", "Paging", "a_load_changes_nothing"),
    Bug("file-with-dirty-pages-evicted", "loading.evict",
        "node not in s.dirty", "node not in s.pinned", "Paging"),
    Bug("miss-comes-after-a-change", "nodes.unpin", "need_collectable(s, node, 0)",
        "s.pinned[node] = 0; need_collectable(s, node, 0)", "Paging", "a_miss_changes_nothing"),

    # Syncing and deleting.
    Bug("anchor-moved-before-sync", "journal.settle", "sync_segments(s)",
        "if s.wanted == s.anchored: sync_segments(s)", "Store"),
    Bug("begun-commit-never-synced", "journal.begin_commit",
        "+ 1, now)", "+ 1, now); s.syncing = ()", "Store", "a_begun_commit_is_never_lost"),
    Bug("segment-never-synced", "segments.append_at",
        "s.unsynced[tail.segment] = True", "", "Store", "a_commit_is_never_lost"),
    Bug("failed-sync-retried", "journal.sync_segments", "s.halt = SYNC_FAILED", "", "Store"),
    Bug("cleaning-drops-live-segment", "journal.choose_kept",
        " and is_empty(s, number)", "", "Journal"),
    Bug("cleaning-drops-live-blocks", "cleaning.is_empty", ", 0) != 0", ", 0) < 0", "Journal"),
    Bug("placement-not-noted", "pages.publish",
        "note_placement(s, number, run.node, chunk, True)", "", "Data"),
    Bug("checkpoint-deletes-own-segment", "journal.checkpoint_record",
        "s.kept[home] = s.segments[home]", "", "Journal"),
    Bug("new-writer-deletes-live-segments", "recovery.take_over",
        "del s.doomed[s.segments[number]]", "s.doomed[s.segments[number]] = False", "Store",
        "no_false_alarm"),
    Bug("false-alarm-on-good-record", "messages.read_copy",
        "kind, offset, sealed)", "kind, offset + 1, sealed)", "Rows"),

    # The anchor.
    Bug("refused-swap-ignored", "journal.settle", "raise Halted(OVERTAKEN)", "", "Store"),
    Bug("refused-swap-ignored-unless-deleting", "journal.settle",
        "(s.anchored, s.wanted):", "(s.anchored, s.wanted) and len(s.doomed) != 0:", "Anchor",
        "a_commit_is_never_lost"),
    Bug("idle-commit-leaves-swap-in-doubt", "journal.commit",
        "settle(s)", "require_running(s)", "Anchor", "a_commit_is_never_lost"),
    Bug("own-swap-taken-for-a-rival", "segments.require_not_overtaken",
        " and current != s.wanted", "", "Failures", "nothing_is_called_overtaken"),
    Bug("anchor-believed-unchecked", "recovery.open_volume",
        "require_sealed(s, root)", "", "Journal", "any_anchor_gives_a_real_commit"),

    # Evidence for deleting.
    Bug("strays-deleted", "recovery.take_over",
        "drop_strays or is_own_segment(s.history, segment)", "True", "Deletion",
        "deletion_needs_evidence"),
    Bug("adoption-keeps-old-writers", "recovery.adopt_commit",
        's.history = History(version - 1, (), (), b"")', "", "Deletion", "deletion_needs_evidence"),

    # Rotation.
    Bug("evacuation-empties-other-segments", "cleaning.fetch_chunk",
        "== number:", "== number + 1:", "Data", "evacuation_empties_what_it_counts"),
    Bug("strict-checkpoint-keeps-a-victim", "journal.choose_kept",
        "raise Refusal(EBUSY)", "s.kept[number] = segment", "Rotation",
        "rotation_leaves_no_earlier_segment"),

    # Snapshots.
    Bug("snapshot-names-an-earlier-commit", "bookmarks.add_bookmark", "Bookmark(name, s.root,",
        "Bookmark(name, s.bookmarks[0].root if len(s.bookmarks) > 0 else s.root,", "Journal",
        "a_snapshot_opens_to_its_state"),
    Bug("snapshot-never-recorded", "bookmarks.add_bookmark",
        "skip_journal(s)", "", "Journal", "snapshots_last_until_removed"),
    Bug("segments-of-a-snapshot-deleted", "journal.checkpoint_record",
        "if segment in s.lives:", "if segment in s.lives and segment not in s.victims:", "Store",
        "a_snapshot_raises_no_alarm"),
    Bug("restoring-keeps-the-present-files", "recovery.restore_bookmark",
        "bookmark_named(s, name).root", "root", "Journal", "restoring_commits_the_snapshot"),
]
# fmt: on
