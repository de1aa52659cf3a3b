"""Reading tables and settings however people save them: text files, workbooks, headers and cells.

Nothing here knows of railways. Every table that a user types goes through `tables.py`.
"""
