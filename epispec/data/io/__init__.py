"""How a file is read: from bytes, workbooks and DataFrames to a table of cells."""
