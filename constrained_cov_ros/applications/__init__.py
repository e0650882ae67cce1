"""The paper's applications, one folder each. Only the table of commands names them."""
