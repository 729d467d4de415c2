"""What all readers share: files opened by their content, tables, and the files of a sample."""
