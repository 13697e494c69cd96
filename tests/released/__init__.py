"""What was released keeps working: the public surface, the stored files and the replay output.

`stored/` has a folder for each release, with what that release gave. The tests allow additions, and
refuse a removal or an incompatible change. When a wrong result is corrected on purpose, name it
with its reason in `corrections.py`, and leave the stored files as they are.

To add a release, name it in `comparison.RELEASES`, and write its `every-key.toml`. Its other files
are then made by its own code. From the root of this repository:

    git worktree add ../release COMMIT
    cp -r tests/released ../release/tests/
    (cd ../release && python -m tests.released.store COMMIT)
    cp -r ../release/tests/released/stored tests/released/

Of the recordings, `agent` and `cake` are from the agent on real qdiscs. In `agent`, three probed
links have tbf, htb with three classes, and a tunnel whose hidden bottleneck fills half way through.
`simulated` has bundles, simulated packet by packet. `polled` has counters that are read every 30 s.
"""
