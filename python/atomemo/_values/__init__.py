"""What tools take and return: files, tables, arrays, figures."""
