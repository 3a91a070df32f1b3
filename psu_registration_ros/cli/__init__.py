"""The `psu` command, a file for each sub-command.

They import NumPy and the rest only when they run, so that `--help` is instant.
"""
