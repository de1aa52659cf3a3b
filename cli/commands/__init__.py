"""One module for each command: its options, and the words or the JSON that it prints.

The work is done in the other packages. A command imports them only when it runs, so that `--help` is quick.
"""
