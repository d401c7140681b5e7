"""The protocols of off-the-shelf BMSs, which give samples."""
