"""Recording a simulation, saving it, and reading it again.

`record.py` collects the steps, `building.py` makes the Dataset of `layout.py`, and `files.py` saves and checks it.
All that is read from a finished log, such as the causes of delay, goes through `view.py`.
"""
