"""Reading and writing the files that people edit: networks, problem files, and tables and settings of any kind."""
