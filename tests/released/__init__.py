"""What was released keeps working: the public surface and the replay output of b32e122.

`stored/` holds both, as that release gave them. The tests allow additions, and refuse a removal or
an incompatible change. When a wrong result is corrected on purpose, name it with its reason in
`corrections.py`, and leave the stored files as they are.

The stored files are made by the release's own code. From the root of this repository:

    git worktree add ../release b32e122
    cp -r tests/released ../release/tests/
    (cd ../release && python -m tests.released.store)
    cp -r ../release/tests/released/stored tests/released/
"""
