"""Samples in columns: text files, workbooks, arrays and DataFrames."""
